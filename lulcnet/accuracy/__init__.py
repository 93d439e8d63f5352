"""Sample designs, and estimates of accuracy and area."""
