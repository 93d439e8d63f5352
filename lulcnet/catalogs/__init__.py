"""Searching STAC catalogues and downloading from them: the ``fetch`` command."""
