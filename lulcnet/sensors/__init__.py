"""Scenes of any sensor: finding them, choosing among them, and reading calibrated observations."""
