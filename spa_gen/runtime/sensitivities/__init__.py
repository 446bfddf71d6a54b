"""Derivatives of a distribution's answers in its parameters."""
