"""Grids, legends, annual series, windowed reading, COG writing, vector and table input."""
