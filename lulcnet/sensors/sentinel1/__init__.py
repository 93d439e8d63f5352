"""Sentinel-1 backscatter that has been corrected for terrain (RTC)."""
