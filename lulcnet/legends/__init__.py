"""What class codes mean, and how users' labels become class codes."""
