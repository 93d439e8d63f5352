"""Arguments, help, progress, messages and exit codes. No science."""
