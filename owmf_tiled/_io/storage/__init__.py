"""Local and remote bytes, and what to do when storage fails."""
