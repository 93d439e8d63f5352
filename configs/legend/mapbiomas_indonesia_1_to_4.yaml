# MapBiomas Indonesia, Collections 1 to 4, in which class 13 is natural vegetation. Collection 4.1 counts it as
# anthropic, and that is the only difference from mapbiomas_indonesia. Earlier collections lack some of these classes.
version: 1
name: mapbiomas_indonesia_1_to_4
classes:
  - {code: 3, name: Forest Formation, name_id: Formasi Hutan, colour: "#1f8d49", parent: 1, group: vegetation}
  - {code: 5, name: Mangrove, name_id: Mangrove, colour: "#04381d", parent: 1, group: vegetation}
  - {code: 76, name: Peat Swamp Forest, name_id: Hutan Rawa Gambut, colour: "#2f7360", parent: 1, group: vegetation}
  - {code: 13, name: Other Natural Vegetation, name_id: Tumbuhan Non-Hutan Lainnya, colour: "#d89f5c", parent: 10, group: vegetation}
  - {code: 40, name: Rice Paddy, name_id: Sawah, colour: "#c71585", parent: 18, group: anthropic}
  - {code: 35, name: Oil Palm, name_id: Sawit, colour: "#9065d0", parent: 18, group: anthropic}
  - {code: 9, name: Pulpwood Plantation, name_id: Kebun Kayu, colour: "#7a5900", parent: 18, group: anthropic}
  - {code: 21, name: Other Agriculture, name_id: Pertanian Lainnya, colour: "#ffefc3", parent: 18, group: anthropic}
  - {code: 30, name: Mining Pit, name_id: Lubang Tambang, colour: "#9c0027", parent: 22, group: anthropic}
  - {code: 24, name: Urban Area, name_id: Permukiman, colour: "#d4271e", parent: 22, group: anthropic}
  - {code: 25, name: Other Non-Vegetation, name_id: Non-Vegetasi Lainnya, colour: "#db4d4f", parent: 22, group: anthropic}
  - {code: 31, name: Aquaculture, name_id: Tambak, colour: "#091077", parent: 26, group: anthropic}
  - {code: 33, name: "River, Lake, Ocean", name_id: "Sungai, Danau, Laut", colour: "#2532e4", parent: 26, group: water}
  - {code: 27, name: Not Observed, name_id: Citra Tertutup Awan, colour: "#ffffff", group: not_observed}
parents:
  - {code: 1, name: Forest, name_id: Hutan, colour: "#1f8d49"}
  - {code: 10, name: Non-Forest Natural Formation, name_id: Tumbuhan Non-Hutan, colour: "#d6bc74"}
  - {code: 18, name: Agriculture, name_id: Pertanian, colour: "#e974ed"}
  - {code: 22, name: Non-Vegetated Area, name_id: Non-Vegetasi, colour: "#d4271e"}
  - {code: 26, name: Water Body, name_id: Tubuh Air, colour: "#2532e4"}
order: [3, 5, 76, 13, 35, 9, 40, 21, 24, 30, 25, 31, 33]
prevalence: [30, 5, 31, 24, 9, 40, 35, 76]
plantations: [35, 9]
remaps:
  basic: {5: 3, 76: 3, 40: 21, 35: 21, 9: 21, 30: 25, 24: 25, 31: 33}
