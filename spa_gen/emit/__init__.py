"""Formulas as text: NumPy modules and LaTeX."""
