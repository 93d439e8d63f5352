"""The tile runner: tiles, threads, Dask, memory and devices."""
