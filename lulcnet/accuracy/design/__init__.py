"""Drawing a probability sample for validation: the ``design`` command."""
