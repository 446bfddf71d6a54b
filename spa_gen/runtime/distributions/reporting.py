"""Taking arrays from users, and warning them."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from spa_gen.errors import AccuracyWarning
from spa_gen.runtime.numerics.arrays import Array

_tally: ContextVar[Counter[str] | None] = ContextVar("tally", default=None)


def real_array(value: Any) -> Array:
    """Floats from anything array-like, with masked entries as NaN. Complex input is refused."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if np.iscomplexobj(value):
        raise ValueError("Expected real numbers, not complex ones.")
    return np.asarray(value, float)


@contextmanager
def counting_warnings() -> Iterator[Counter[str]]:
    """Counts this thread's poor values by complaint, in place of warning of them."""
    token = _tally.set(tally := Counter[str]())
    try:
        yield tally
    finally:
        _tally.reset(token)


def warn_of(poor: int, total: int, complaint: str) -> None:
    """One warning for a call."""
    if not poor:
        return
    if (tally := _tally.get()) is not None:
        tally[complaint] += poor
        return
    warn(f"{poor:,} of {total:,} values {complaint}.")


def warn(message: str) -> None:
    """Attributed to the user's own line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("spa_gen.", "numpy.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)
