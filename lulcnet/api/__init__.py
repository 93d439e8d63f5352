"""The Python library. Users import these names from ``lulcnet`` itself."""
