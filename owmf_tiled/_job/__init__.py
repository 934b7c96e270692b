"""File-to-file jobs: plan, run and resume."""
