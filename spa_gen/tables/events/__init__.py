"""Vendors' event loss tables."""
