"""The shell's way in: arguments, help and exit codes."""
