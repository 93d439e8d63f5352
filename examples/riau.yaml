# All 13 classes of MapBiomas Indonesia for Siak, a district of Riau, from 1990 to 2024.
#
#   lulcnet run config=riau.yaml dry_run=true     # checks this file and its inputs; needs no network
#   lulcnet run config=riau.yaml
#
# One input is yours to supply, in a folder beside this file:
#
#   collection4/    MapBiomas Indonesia's published maps: one GeoTIFF a year, with the year in its name.
#                   They may cover the whole country, in any CRS. Every model learns from them.
#
# The scenes are downloaded. Begin with a few years (years=2020-2024): the rest can be added later, and
# the years that are done are neither fetched nor mosaicked again.

version: 2
out: siak

# West, south, east, north: a rough box round the district. Its outline (area: siak.gpkg) saves work.
area: [100.9, 0.35, 102.35, 1.25]
years: 1990-2024

fetch:
  catalog: planetary_computer # free, and needs no account
  dem: true # the mosaics then get the band slope

mosaic:
  max_cloud: 80 # fetch follows this too
  # months: 4-9 would keep to the drier half of the year, but leaves more gaps in the 1990s.

# One model for each region, such as the peat coast and the mineral inland:
# regions: regions.gpkg
# region_field: name

themes:
  # Forest, other natural vegetation, other agriculture, other non-vegetation and water, everywhere.
  basic:
    train:
      model: forest
      stable: collection4 # pixels with one class in every published year
      remap: basic
      per_year: true
      per_class: 2000
      # labels: corrections.gpkg would add your own points and polygons.
    infer: {confidence: true} # 'lulcnet sample uncertain=siak/themes/basic/raw' then proposes some
    filter: &balanced {chain: balanced} # it makes no trend of its own; chain: theme gives MapBiomas's filters

  # Cross-cut themes are one class against the rest. Cover that lasts can be learnt from stable pixels.
  mangrove:
    train: {model: forest, target: 5, stable: collection4}
    filter: *balanced
  peat_swamp_forest:
    train: {model: forest, target: 76, stable: collection4}
    filter: *balanced

  # Cover that is young or small has few stable pixels, so each published year labels that year's mosaic.
  rice:
    train: {model: forest, target: 40, labels: collection4, per_class: 300}
    filter: *balanced
  mining:
    train: {model: forest, target: 30, labels: collection4, per_class: 300}
    filter: *balanced
  urban:
    train: {model: forest, target: 24, labels: collection4, per_class: 300}
    filter: *balanced
  aquaculture: # Remove a theme that your area lacks: it has nothing to learn from.
    train: {model: forest, target: 31, labels: collection4, per_class: 300}
    filter: *balanced

  # Plantations show in their pattern of blocks and roads, so U-Nets map them. A GPU helps here.
  oil_palm:
    train:
      model: unet
      target: 35
      labels: collection4
      bands: [red_median, nir_median, swir1_median]
    filter: *balanced
  pulpwood:
    train:
      model: unet
      target: 9
      labels: collection4
      bands: [red_median, nir_median, swir1_median]
    filter: *balanced

# Where themes meet, the earlier class wins; all of them beat the basic theme. This is the default order.
integrate:
  prevalence: [30, 5, 31, 24, 9, 40, 35, 76]

filter:
  chain: [integrated, collection41]
  # canopy_height: canopy_height.tif   # in metres; without it, the canopy step is skipped
  # canopy_year: 2020                  # the year in which the heights were measured

# transitions, deforestation and stats run with their defaults. For figures by subdistrict:
# stats: {zones: subdistricts.gpkg, zone_field: name}

# A probability sample, in siak/design/. Copy it elsewhere, have it labelled, and name it under assess.
design: {years: 2024}
# assess: {samples: reference.gpkg}

report:
  title: Tutupan lahan Kabupaten Siak
  language: id
