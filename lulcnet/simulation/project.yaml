# A lulcnet project. Check it with      lulcnet run config=project.yaml dry_run=true
# and make the collection with          lulcnet run config=project.yaml
#
# Each section takes the keys of the command of its name: see 'lulcnet COMMAND --help'.
# Paths are relative to this file. Everything under simulated/ is made up: put your own data in its place.

version: 2
out: .
years: 2013-2024

scenes: simulated/scenes
# Or download them:
# area: district.gpkg
# fetch: {catalog: planetary_computer}

mosaic:
  bands: basic

# For a model of its own in each region:
# regions: regions.gpkg
# region_field: name

themes:
  # Five classes everywhere. It needs no labels: it learns from the pixels that never change in earlier maps.
  basic:
    train:
      model: {kind: forest, trees: 60}
      stable: simulated/earlier
      remap: basic
      per_class: 200
      class_floor: 100
      logger: csv # without this line, Weights & Biases logs too, offline
    infer: {confidence: true} # for 'lulcnet sample uncertain=themes/basic/raw'
    filter: {chain: balanced} # chain: theme gives MapBiomas's own filters

  # A cross-cut theme is one class against the rest, laid over the basic theme.
  mangrove:
    train:
      model: {kind: forest, trees: 50}
      target: 5
      labels: simulated/points.gpkg
      label_field: code
      logger: csv
    filter: {chain: balanced}

  # Plantations show in their pattern of blocks and roads, so U-Nets map them.
  # These are kept tiny to train in seconds. For real work, write just 'model: unet' and no trainer.
  oil_palm:
    train: &unet
      model: {kind: unet, depth: 2, chip: 32, learning_rate: 0.005, balance: 0.5}
      trainer: {max_epochs: 5, limit_train_batches: 30, limit_val_batches: 4}
      bands: medians
      validation: 0.15
      logger: csv
      target: 35
      labels: simulated/plantations
    filter: {chain: balanced}
  pulpwood:
    train:
      <<: *unet
      target: 9
    filter: {chain: balanced}

# After integration.
filter:
  chain: [integrated, collection41]
  canopy_height: simulated/canopy_height.tif
  canopy_year: 2024

# These two and transitions run even with no section; 'transitions: false' would leave one out.
stats: {zones: simulated/districts.gpkg, zone_field: name}
deforestation: {zones: simulated/districts.gpkg, zone_field: name}

# Burned area is mapped as a theme is, but it is never laid over the land cover.
burned:
  train: {model: {kind: forest, trees: 30}, labels: simulated/scars, per_class: 1000, logger: csv}
  hotspots: simulated/hotspots.csv

assess:
  samples: simulated/reference.gpkg

report:
  title: A simulated stretch of Sumatra's east coast
  note: The scenes, labels and reference points are simulated. These figures say nothing about any real place, or about accuracy on real imagery.

# A static website in site/, with the report's title and note.
publish:
  credit: The lulcnet demo
  licence: CC0-1.0
