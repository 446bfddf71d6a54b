"""Values of totals that have no transform, as means over scenarios."""
