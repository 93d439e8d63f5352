"""Estimating accuracy and areas: the ``assess`` command."""
