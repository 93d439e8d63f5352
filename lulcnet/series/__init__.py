"""Annual series of class maps and of imagery."""
