"""The array API, and the recipes that it shares with file jobs."""
