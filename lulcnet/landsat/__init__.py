"""Landsat products: discovery, calibration and quality masks."""
