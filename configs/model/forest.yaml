kind: forest
trees: 100
max_depth: null
min_leaf: 1
bands_per_split: null
best_bands: null
