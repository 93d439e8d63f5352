# MapBiomas Brazil, Collection 8: its codes, English names and colours, with class 75 of the later collections.
# The groups, the filter order, the prevalence and the crosswalk are this project's choice.
version: 1
name: mapbiomas_brazil
classes:
  - {code: 3, name: Forest Formation, colour: "#1f8d49", parent: 1, group: vegetation}
  - {code: 4, name: Savanna Formation, colour: "#7dc975", parent: 1, group: vegetation}
  - {code: 5, name: Mangrove, colour: "#04381d", parent: 1, group: vegetation}
  - {code: 6, name: Floodable Forest, colour: "#026975", parent: 1, group: vegetation}
  - {code: 49, name: Wooded Sandbank Vegetation, colour: "#02d659", parent: 1, group: vegetation}
  - {code: 11, name: Wetland, colour: "#519799", parent: 10, group: vegetation}
  - {code: 12, name: Grassland, colour: "#d6bc74", parent: 10, group: vegetation}
  - {code: 32, name: Hypersaline Tidal Flat, colour: "#fc8114", parent: 10, group: other}
  - {code: 29, name: Rocky Outcrop, colour: "#ffaa5f", parent: 10, group: other}
  - {code: 50, name: Herbaceous Sandbank Vegetation, colour: "#ad5100", parent: 10, group: vegetation}
  - {code: 13, name: Other Non-Forest Formations, colour: "#d89f5c", parent: 10, group: vegetation}
  - {code: 15, name: Pasture, colour: "#edde8e", parent: 14, group: anthropic}
  - {code: 18, name: Agriculture, colour: "#e974ed", parent: 14, group: anthropic}
  - {code: 19, name: Temporary Crop, colour: "#c27ba0", parent: 14, group: anthropic}
  - {code: 39, name: Soybean, colour: "#f5b3c8", parent: 14, group: anthropic}
  - {code: 20, name: Sugar Cane, colour: "#db7093", parent: 14, group: anthropic}
  - {code: 40, name: Rice, colour: "#c71585", parent: 14, group: anthropic}
  - {code: 62, name: Cotton, colour: "#ff69b4", parent: 14, group: anthropic}
  - {code: 41, name: Other Temporary Crops, colour: "#f54ca9", parent: 14, group: anthropic}
  - {code: 36, name: Perennial Crop, colour: "#d082de", parent: 14, group: anthropic}
  - {code: 46, name: Coffee, colour: "#d68fe2", parent: 14, group: anthropic}
  - {code: 47, name: Citrus, colour: "#9932cc", parent: 14, group: anthropic}
  - {code: 35, name: Palm Oil, colour: "#9065d0", parent: 14, group: anthropic}
  - {code: 48, name: Other Perennial Crops, colour: "#e6ccff", parent: 14, group: anthropic}
  - {code: 9, name: Forest Plantation, colour: "#7a5900", parent: 14, group: anthropic}
  - {code: 21, name: Mosaic of Uses, colour: "#ffefc3", parent: 14, group: anthropic}
  - {code: 23, name: "Beach, Dune and Sand Spot", colour: "#ffa07a", parent: 22, group: other}
  - {code: 24, name: Urban Area, colour: "#d4271e", parent: 22, group: anthropic}
  - {code: 30, name: Mining, colour: "#9c0027", parent: 22, group: anthropic}
  - {code: 75, name: Photovoltaic Power Plant, colour: "#c12100", parent: 22, group: anthropic}
  - {code: 25, name: Other Non-Vegetated Areas, colour: "#db4d4f", parent: 22, group: anthropic}
  - {code: 33, name: "River, Lake and Ocean", colour: "#2532e4", parent: 26, group: water}
  - {code: 31, name: Aquaculture, colour: "#091077", parent: 26, group: anthropic}
  - {code: 27, name: Not Observed, colour: "#ffffff", group: not_observed}
parents:
  - {code: 1, name: Forest, colour: "#32a65e"}
  - {code: 10, name: Non-Forest Natural Formation, colour: "#ad975a"}
  - {code: 14, name: Farming, colour: "#ffffb2"}
  - {code: 22, name: Non-Vegetated Area, colour: "#d4271e"}
  - {code: 26, name: Water, colour: "#0000ff"}
order: [3, 4, 5, 6, 49, 11, 12, 50, 13, 35, 9, 15, 21, 24, 30, 25, 31, 33]
prevalence: [30, 23, 5, 31, 32, 24, 9, 20, 39, 40, 62, 41, 46, 47, 35, 48, 29]
plantations: [35, 9]
remaps:
  mapbiomas_indonesia: {
    3: 3, 4: 13, 5: 5, 6: 3, 49: 3, 11: 13, 12: 13, 32: 25, 29: 25, 50: 13, 13: 13,
    15: 21, 18: 21, 19: 21, 39: 21, 20: 21, 40: 40, 62: 21, 41: 21, 36: 21, 46: 21, 47: 21, 35: 35, 48: 21, 9: 9, 21: 21,
    23: 25, 24: 24, 30: 30, 75: 25, 25: 25, 33: 33, 31: 31, 27: 27}
  basic: {
    4: 13, 5: 3, 6: 3, 49: 3, 11: 13, 12: 13, 32: 25, 29: 25, 50: 13,
    15: 21, 18: 21, 19: 21, 39: 21, 20: 21, 40: 21, 62: 21, 41: 21, 36: 21, 46: 21, 47: 21, 35: 21, 48: 21, 9: 21,
    23: 25, 24: 25, 30: 25, 75: 25, 31: 33}
