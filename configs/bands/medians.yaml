# The medians of the six bands and, when there are radar scenes, of their polarisations.
[blue_median, green_median, red_median, nir_median, swir1_median, swir2_median, vv_median, vh_median, hh_median, hv_median]
