"""Transitions, areas, deforestation and fire."""
