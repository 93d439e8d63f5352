"""Active fire and burned area: the commands ``fire`` and ``burned``."""
