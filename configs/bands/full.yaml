# Every variable that the scenes give under the seven yearly statistics, the four textures, and slope when there is a DEM.
["*"]
