"""The ranges that a family's argument may be held to, by their wording in messages."""

from collections.abc import Callable
from typing import Any

import numpy as np

CONDITIONS: dict[str, Callable[[Any], Any]] = {
    "finite": np.isfinite,
    "positive": lambda x: (x > 0) & (x < np.inf),
    "positive or oo": lambda x: x > 0,
    "at least 0": lambda x: (x >= 0) & (x < np.inf),
    "in [0, 1]": lambda x: (x >= 0) & (x <= 1),
    "in (0, 1]": lambda x: (x > 0) & (x <= 1),
    "in (0, 1)": lambda x: (x > 0) & (x < 1),
    "in (1, 2)": lambda x: (x > 1) & (x < 2),
    "a whole number from 0": lambda x: (x >= 0) & (x < np.inf) & (x == np.floor(x)),
    "a whole number or infinite": lambda x: x == np.floor(x),
    "0 or 1": lambda x: (x == 0) | (x == 1),
    "a number or infinite": lambda x: x == x,
    "1": lambda x: abs(x - 1) <= 1e-12,
}
"""Saved modules name these keys, so a key is never changed or removed."""

MOST_INTEGRATED = 2
"""The factors that the exact method averages over by quadrature."""
