# For burned area: each pixel's clear observation with the lowest NBR, and its month.
[red_at_min_nbr, nir_at_min_nbr, swir1_at_min_nbr, swir2_at_min_nbr, nbr_at_min_nbr, month_at_min_nbr]
