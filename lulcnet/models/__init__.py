"""Model folders, training and prediction."""
