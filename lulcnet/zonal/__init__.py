"""Areas and transitions by zone: the ``stats`` command."""
