"""The demo, and the simulated landscape and scenes that it maps."""
