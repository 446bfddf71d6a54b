"""What a caller wants of a series, and what it makes of one.

Here a point is an x or a level that was asked for, and `rows` are indices of points. A part with
rows has one point for each. A book is one variable, so it has no rows, however many policies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.numerics.arrays import Array


class Verdict(NamedTuple):
    """Values with their errors, and for those that fall short, why."""

    value: Array
    error: Array
    allowed: Array
    blur: Array
    floor: Array
    """The two kinds of error, each over what is allowed."""
    x: Array
    """Where to plan next."""
    is_outside: Array = np.False_
    """Whether a quantile lies beyond this series' reach."""


class Task(NamedTuple):
    """Points with a probability near `level`, and the `judge` of a series at some of them."""

    judge: Callable[[Solution, Array, Array], Verdict]
    """It also takes where each is thought to be."""
    rtol: float
    pole: int
    """0 for a density, 1 for a tail and 2 for a partial mean."""
    x: Array
    """A quantile's is NaN, and is guessed from the level and whether that is an `upper` tail."""
    level: Array
    side: Array
    """The tail that may turn out to be below the level: 1 or -1, `EITHER`, or 0 for none."""
    upper: Array = None
    spans_caps: bool = False
    """Shares need the tail at x less any one claim too."""
    least: Array = 0.0
    """An error that is small enough for any value."""
    down_to: Array = None
    """A lower point that the same series must serve."""
