"""Whether a row is the sum of a run of others, and how easily that could be a coincidence."""

from math import prod
from typing import NamedTuple

import numpy as np

_MOST_DECIMALS = 6
LOOSEST = 0.01
"""The largest share by which roundings may part a total from the sum of its rows."""


def tally_of(values: np.ndarray) -> np.ndarray:
    """For each line of values: their sum, that of their sizes, the nonzero ones, and all."""
    counts = np.count_nonzero(values, axis=1), np.full(len(values), values.shape[1])
    return np.array([values.sum(axis=1), abs(values).sum(axis=1), *counts])


class Match(NamedTuple):
    """`columns` tells which add up. `chance` is roughly that of a coincidence as good."""

    columns: np.ndarray
    chance: float
    is_repeat: bool
    """Whether the row only repeats single values."""


def match_of(row: np.ndarray, tally: np.ndarray, some: np.ndarray, has_free_end: bool) -> Match:
    """`some` are values from the run, which show how round its numbers are.

    A run with a free end was made as long as would fit, and so had many chances.
    """
    columns, chances = np.zeros(row.size, bool), set()
    for column in np.flatnonzero((row != 0) & (abs(row - tally[0]) <= LOOSEST * abs(row))):
        value, (total, size, count, _) = row[column], tally[:, column]
        last_place, divisor = _roundness(np.r_[value, some[column]])
        miss, allowed = abs(value - total), 1e-9 * size + last_place * np.sqrt(count) * (count > 1)
        columns[column] = miss <= allowed
        if (
            columns[column]
            and count > 1
            and not (size < 1.01 * abs(value) and value in some[column])
        ):
            divisor = divisor if some.shape[1] >= min(count, 3) else last_place
            own = max(2 * miss, divisor, 1e-9 * size) / abs(value)
            # A value is seldom as large as several others together, unless they cancel.
            is_easy = has_free_end or size > 1.5 * abs(value)
            own = own * count if is_easy else own / min(count - 1, 5) ** 2
            chances.add(float(f"{min(own, 1):.6g}"))  # Columns in proportion are one coincidence.
    return Match(columns, prod(chances), is_repeat=not chances)


def _roundness(values: np.ndarray) -> tuple[float, float]:
    """The last decimal place that they use, and their greatest common divisor."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if np.all((abs(scaled - np.rint(scaled)) <= 1e-13 * abs(scaled)) & (abs(scaled) < 1e15)):
            return 10.0**-decimals, np.gcd.reduce(np.rint(scaled).astype(np.int64)) / 10.0**decimals
    return 0.0, 0.0
