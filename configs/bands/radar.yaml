# Backscatter in decibels, for those polarisations that the scenes have. Add it to other bands: [medians,radar].
[vv_median, vh_median, vv_vh_median, vv_stdDev, vh_stdDev, hh_median, hv_median, hh_hv_median]
