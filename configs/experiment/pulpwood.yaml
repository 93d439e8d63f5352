# @package _global_
# Pulpwood against the rest, on the features that mosaic writes. A starting point: it has not been tuned at 30 m.
defaults:
  - override /model: unet

target: 9
bands: [green_median, red_median, nir_median, swir1_median, swir2_median, radar]  # radar counts only where the features have some
model:
  pretrained: true
  depth: 4
  chip: 128
  loss: [cross_entropy, dice]
  learning_rate: 0.001
  balance: 0.5
trainer:
  max_epochs: 30
  monitor: macro_f1
