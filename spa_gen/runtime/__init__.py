"""Evaluates generated modules with NumPy and `scipy.special`. Only `contract` is public."""

from spa_gen.pickles import restore_old_homes

restore_old_homes()
