"""Means of functions, under a distribution or under a distortion of it."""
