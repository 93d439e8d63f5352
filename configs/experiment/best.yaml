# @package _global_
# A blend of models whose errors differ. Their weights are chosen on the held-out places, so a model that does not
# help on your data is left out. So is one that does not suit it: a table has no neighbours.
defaults:
  - override /model: unet

model:
  pretrained: true
ensemble: 3
blend:
  - {kind: forest, max_samples: 30000}
  - {kind: forest, max_samples: 30000, smooth: 2}
  - {kind: forest, max_samples: 30000, context: [3, 9, 27], smooth: 2}
