"""Landsat 4 to 9: its file names, metadata, calibration and quality bands."""
