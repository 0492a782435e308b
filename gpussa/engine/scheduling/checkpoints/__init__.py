"""A run's progress in a file."""
