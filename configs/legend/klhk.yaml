# The land-cover classes of Indonesia's Ministry of Environment and Forestry (KLHK).
# Vegetation is natural forest, as in the ministry's change classes. The colours are this project's choice.
version: 1
name: klhk
classes:
  - {code: 2001, name: Primary Dryland Forest, name_id: Hutan Lahan Kering Primer, colour: "#14632f", parent: 1, group: vegetation}
  - {code: 2002, name: Secondary Dryland Forest, name_id: Hutan Lahan Kering Sekunder, colour: "#4aa860", parent: 1, group: vegetation}
  - {code: 2004, name: Primary Mangrove Forest, name_id: Hutan Mangrove Primer, colour: "#04381d", parent: 1, group: vegetation}
  - {code: 20041, name: Secondary Mangrove Forest, name_id: Hutan Mangrove Sekunder, colour: "#687537", parent: 1, group: vegetation}
  - {code: 2005, name: Primary Swamp Forest, name_id: Hutan Rawa Primer, colour: "#2f7360", parent: 1, group: vegetation}
  - {code: 20051, name: Secondary Swamp Forest, name_id: Hutan Rawa Sekunder, colour: "#6bb39e", parent: 1, group: vegetation}
  - {code: 2006, name: Plantation Forest, name_id: Hutan Tanaman, colour: "#7a5900", parent: 18, group: anthropic}
  - {code: 2010, name: Estate Crop, name_id: Perkebunan, colour: "#9065d0", parent: 18, group: anthropic}
  - {code: 20091, name: Dryland Agriculture, name_id: Pertanian Lahan Kering, colour: "#ffefc3", parent: 18, group: anthropic}
  - {code: 20092, name: Mixed Dryland Agriculture, name_id: Pertanian Lahan Kering Campur Semak, colour: "#edde8e", parent: 18, group: anthropic}
  - {code: 20093, name: Rice Paddy, name_id: Sawah, colour: "#c71585", parent: 18, group: anthropic}
  - {code: 2007, name: Shrub, name_id: Semak Belukar, colour: "#d89f5c", parent: 10, group: anthropic}
  - {code: 20071, name: Swamp Shrub, name_id: Semak Belukar Rawa, colour: "#b08d6a", parent: 10, group: anthropic}
  - {code: 3000, name: Savanna and Grassland, name_id: Savana, colour: "#d6bc74", parent: 10, group: anthropic}
  - {code: 2012, name: Settlement, name_id: Permukiman, colour: "#d4271e", parent: 22, group: anthropic}
  - {code: 20122, name: Transmigration Area, name_id: Transmigrasi, colour: "#f0907f", parent: 22, group: anthropic}
  - {code: 20121, name: Airport and Harbour, name_id: Bandara / Pelabuhan, colour: "#757575", parent: 22, group: anthropic}
  - {code: 2014, name: Bare Ground, name_id: Lahan Terbuka, colour: "#db4d4f", parent: 22, group: anthropic}
  - {code: 20141, name: Mining, name_id: Pertambangan, colour: "#9c0027", parent: 22, group: anthropic}
  - {code: 20094, name: Fishpond, name_id: Tambak, colour: "#091077", parent: 26, group: anthropic}
  - {code: 5001, name: Open Water, name_id: Tubuh Air, colour: "#2532e4", parent: 26, group: water}
  - {code: 50011, name: Open Swamp, name_id: Rawa, colour: "#6fa8dc", parent: 26, group: water}
  - {code: 2500, name: Cloud, name_id: Awan, colour: "#ffffff", group: not_observed}
parents:
  - {code: 1, name: Natural Forest, name_id: Hutan Alam, colour: "#1f8d49"}
  - {code: 10, name: Non-Forest Natural Formation, name_id: Tumbuhan Non-Hutan, colour: "#d6bc74"}
  - {code: 18, name: Agriculture, name_id: Pertanian, colour: "#e974ed"}
  - {code: 22, name: Non-Vegetated Area, name_id: Non-Vegetasi, colour: "#d4271e"}
  - {code: 26, name: Water Body, name_id: Perairan, colour: "#2532e4"}
order: [2001, 2002, 2004, 20041, 2005, 20051]
plantations: [2010, 2006]
remaps:
  # From primary to secondary forest. This table marks the secondary classes, and defines degradation.
  degraded: {2001: 2002, 2004: 20041, 2005: 20051}
  # This project's reading of the class names. Not all swamp forest is on peat, nor every estate oil palm.
  mapbiomas_indonesia:
    {2001: 3, 2002: 3, 2004: 5, 20041: 5, 2005: 76, 20051: 76, 2006: 9, 2010: 35, 20091: 21, 20092: 21, 20093: 40,
     2007: 13, 20071: 13, 3000: 13, 2012: 24, 20122: 24, 20121: 25, 2014: 25, 20141: 30, 20094: 31, 5001: 33,
     50011: 33, 2500: 27}
