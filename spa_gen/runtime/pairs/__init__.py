"""Pairs of totals: their parts, saddlepoints and conditional distributions."""
