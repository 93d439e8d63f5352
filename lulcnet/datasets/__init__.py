"""torchgeo datasets and the Lightning data module, which feed networks."""
