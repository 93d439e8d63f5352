"""The ``publish`` command: a static site with the maps, their figures, downloads and a STAC catalogue."""
