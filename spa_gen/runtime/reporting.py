"""Taking arrays from users, and warning them."""

import sys
import warnings
from typing import Any

import numpy as np

from spa_gen.errors import AccuracyWarning
from spa_gen.runtime.arrays import Array


def real_array(value: Any) -> Array:
    """Floats from anything array-like, with masked entries as NaN. Complex input is refused."""
    if isinstance(value, np.ma.MaskedArray):
        value = value.astype(float).filled(np.nan)
    if np.iscomplexobj(value):
        raise ValueError("Expected real numbers, not complex ones.")
    return np.asarray(value, float)


def warn_of(poor: int, total: int, complaint: str) -> None:
    """One warning for a call, attributed to the user's own line."""
    if not poor:
        return
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spa_gen."):
        level, frame = level + 1, frame.f_back
    warnings.warn(f"{poor:,} of {total:,} values {complaint}.", AccuracyWarning, stacklevel=level)
