"""Fitting, validation and experiment tracking: the ``train`` command."""
