"""Applying a trained model to imagery: the ``infer`` command."""
