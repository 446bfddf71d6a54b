"""Exact quantiles: searches among the atoms, and Newton's method between them."""
