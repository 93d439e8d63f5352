"""Typed settings: how a command declares its keys, and how users' values become them."""
