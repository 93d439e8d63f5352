"""STAC catalogues: searching them, reading their scenes in place, and the ``fetch`` command."""
