"""Output folders, which are locked, written atomically and resumed."""
