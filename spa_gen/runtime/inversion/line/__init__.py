"""The route of last resort, and that of heavy tails: a long vertical line, one row at a time."""
