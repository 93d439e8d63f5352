"""Filter chains over map series."""
