"""From results to a file, a column at a time."""
