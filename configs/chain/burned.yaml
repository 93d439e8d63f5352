# For maps of burns, by the rule of MapBiomas Indonesia Fire. A burn lasts one year, so no step reads other years.
- remove_small: {classes: burned, max_pixels: 16}
- fill_holes: {classes: burned, max_pixels: 64}
