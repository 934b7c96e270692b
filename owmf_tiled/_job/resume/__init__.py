"""What lets a job go on after any stop: its lock, its record, and what it has written."""
