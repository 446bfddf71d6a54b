"""Limits on the size of a model. Input past one is refused before any work is done on it."""

MOST_CHARACTERS = 10_000_000
MOST_BRACKETS = 40
MOST_LEVELS = 24
MOST_PARTS = 400
MOST_FORMULA_NODES = 2_000
MOST_DIGITS = 2_000
MOST_VALUES = 1_000_000
LONGEST_NAME = 60
