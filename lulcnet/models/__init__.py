"""The model protocol, the kinds of model, and the model folder."""
