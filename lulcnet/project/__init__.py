"""A whole collection from one project file."""
