"""Exact values of a pair as a series over its claim counts."""
