"""Dependence: rows that are independent only once some shared factors are given."""
