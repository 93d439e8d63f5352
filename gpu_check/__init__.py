"""Builds, tests and measures lulcnet on a GPU server with no network. Run it as ``python3 -m gpu_check``."""
