"""One file for each store. Every file here is imported, and registers its store."""
