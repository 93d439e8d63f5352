"""Sentinel-2 Level 2A: SAFE folders and zips, and the COGs of the catalogues."""
