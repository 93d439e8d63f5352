"""Harmonized Landsat and Sentinel-2 (HLS), version 2."""
