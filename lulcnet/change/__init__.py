"""Maps of change: the ``transitions`` and ``deforestation`` commands."""
