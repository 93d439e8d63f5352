# The 11 classes of Yulianto et al. (2021), Table 1, which follow Indonesia's national standard.
# The colours, parents and groups are this project's choice.
version: 1
name: masegfil
classes:
  - {code: 1, name: Primary Dryland Forest, colour: "#14632f", parent: Forest, group: vegetation}
  - {code: 2, name: Secondary Dryland Forest, colour: "#4aa860", parent: Forest, group: vegetation}
  - {code: 3, name: Wetland Forest, colour: "#2f7360", parent: Forest, group: vegetation}
  - {code: 4, name: Fields, colour: "#ffefc3", parent: Agriculture, group: anthropic}
  - {code: 5, name: Rice Fields, colour: "#c71585", parent: Agriculture, group: anthropic}
  - {code: 6, name: Settlements, colour: "#d4271e", parent: Non-Vegetated Area, group: anthropic}
  - {code: 7, name: Open Fields, colour: "#db4d4f", parent: Non-Vegetated Area, group: anthropic}
  - {code: 8, name: Plantations, colour: "#9065d0", parent: Agriculture, group: anthropic}
  - {code: 9, name: Shrubs, colour: "#d89f5c", parent: Non-Forest Natural Formation, group: anthropic}
  - {code: 10, name: Fishponds, colour: "#091077", parent: Water Body, group: anthropic}
  - {code: 11, name: Water Bodies, colour: "#2532e4", parent: Water Body, group: water}
plantations: [8]
remaps:
  # From primary to secondary forest. This table marks the secondary classes, and defines degradation.
  degraded: {1: 2}
  # This project's reading of the class descriptions. Wetland forest may be mangrove or peat, and plantations may be
  # of any crop, so they go to the basic classes that hold all of those.
  mapbiomas_indonesia: {1: 3, 2: 3, 3: 3, 4: 21, 5: 40, 6: 24, 7: 25, 8: 21, 9: 13, 10: 31, 11: 33}
