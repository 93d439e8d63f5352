"""One file for each kind of model. Every file here is imported, and registers its kind."""
