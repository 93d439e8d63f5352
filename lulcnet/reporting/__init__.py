"""One offline HTML page about a collection: the ``report`` command."""
