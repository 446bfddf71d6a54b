"""Distributions that are made from others: sums, multiples, and treaty terms on a total."""
