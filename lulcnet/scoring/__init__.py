"""The ``evaluate`` command."""
