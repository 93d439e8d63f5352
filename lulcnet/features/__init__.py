"""Annual feature mosaics."""
