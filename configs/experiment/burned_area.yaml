# @package _global_
# Burned against unburned, on the mosaics of bands=burned. Labels are 1 for burned and 0 for the rest, which should
# include look-alikes such as settlements, mines and bare land. regions= trains a model for each region.
defaults:
  - override /model: mlp

legend: burned
target: 1
bands: [red_at_min_nbr, nir_at_min_nbr, swir1_at_min_nbr, swir2_at_min_nbr]
per_class: 10000 # more pixels take longer, and did not map burns any better
