# The medians of the six bands.
[blue_median, green_median, red_median, nir_median, swir1_median, swir2_median]
