# Every variable under every reducer, the four textures, and slope when there is a DEM.
["*"]
