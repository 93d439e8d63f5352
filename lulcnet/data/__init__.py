"""Labels and training samples."""
