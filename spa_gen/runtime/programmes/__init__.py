"""Reinsurance programmes: treaties in order, on the claims of one gross total."""
