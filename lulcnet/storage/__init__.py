"""The location seam: where a file is, and the stores that list, open, read and commit files."""
