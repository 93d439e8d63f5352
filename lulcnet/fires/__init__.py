"""Active fire in Landsat scenes: the ``fire`` command."""
