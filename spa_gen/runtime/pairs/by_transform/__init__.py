"""Exact values of a pair by inverting its transform in both variables."""
