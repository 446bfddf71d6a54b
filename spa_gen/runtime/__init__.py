"""Evaluates generated modules with NumPy and `scipy.special`. Only `contract` is public."""
