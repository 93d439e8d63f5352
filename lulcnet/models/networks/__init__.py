"""The parts of the models that need torch."""
