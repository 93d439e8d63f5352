"""Where things lie: grids, ground areas, polygons and their rasterization. Nothing here reads a file."""
