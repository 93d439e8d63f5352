"""Reading and writing files: rasters, vectors, tables and archives."""
