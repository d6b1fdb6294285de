"""State labels in time, and their parameters."""
