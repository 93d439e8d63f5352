# For maps of burns, by the rule of MapBiomas Brazil Fire. A burn lasts one year, so no step reads other years.
- opening: {classes: burned, size: 4}
- closing: {classes: burned, size: 8}
