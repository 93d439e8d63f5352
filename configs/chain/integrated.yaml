# For the maps that integrate has made.
- frequency
- spatial: {min_pixels: 5}
