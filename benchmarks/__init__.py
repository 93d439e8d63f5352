"""Speed, memory and accuracy, each beside a peer. Run with ``make bench``."""
