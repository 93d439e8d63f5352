"""The table of commands, and the way from users' keys to a command's settings. The shell and Python share it."""
