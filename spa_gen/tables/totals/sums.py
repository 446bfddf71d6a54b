"""Whether a row is the sum of a run of others, and how easily that could be a coincidence."""

from math import prod
from typing import NamedTuple

import numpy as np

LOOSEST = 0.01
"""The largest share by which roundings may part a total from the sum of its rows."""
_MOST_DECIMALS = 6
_ROUNDED = 10
"""How much less a sum tells if it is right only to within roundings."""


def tally_of(values: np.ndarray) -> np.ndarray:
    """For each line of values: their sum, that of their sizes, the nonzero ones, and all."""
    counts = np.count_nonzero(values, axis=1), np.full(len(values), values.shape[1])
    return np.array([values.sum(axis=1), abs(values).sum(axis=1), *counts])


class Match(NamedTuple):
    """Which columns hold the run's sums, and which its means."""

    sums: np.ndarray
    means: np.ndarray
    length: int
    chance: float
    """Roughly that of a coincidence as good."""
    is_repeat: bool
    """Whether each sum only repeats a single value."""


def match_of(row: np.ndarray, tally: np.ndarray, some: np.ndarray, has_free_end: bool) -> Match:
    """`some` are values from the run, which show how round its numbers are.

    A run with a free end was made as long as would fit, and so had many chances.
    """
    sums, means = np.full((2, row.size), np.nan)
    for column in np.flatnonzero(row):
        own = row[column], tally[:, column], some[column]
        sums[column] = _chance_of_sum(*own, has_free_end)
        means[column] = _chance_of_mean(*own) if np.isnan(sums[column]) else np.nan
    # Columns in proportion are one coincidence.
    chances = {float(f"{each:.6g}") for each in (*sums, *means) if each < 1}
    length = int(tally[3].max(initial=0))
    return Match(sums > 0, means > 0, length, prod(chances), not np.any(sums < np.inf))


def _chance_of_sum(value: float, tally: np.ndarray, some: np.ndarray, has_free_end: bool) -> float:
    """NaN if the value is not the sum, and infinite if it only repeats one of the run."""
    total, size, count, _ = tally
    if (miss := abs(value - total)) > LOOSEST * abs(value):
        return np.nan
    last_place, divisor = _roundness(np.r_[value, some])
    is_rounded = miss > 1e-9 * size
    if is_rounded and (count < 2 or miss > last_place * np.sqrt(count)):
        return np.nan
    if count < 2 or size < 1.01 * abs(value) and value in some:
        return np.inf
    divisor = divisor if some.size >= min(count, 3) else last_place
    chance = max(2 * _ROUNDED * miss, divisor, 1e-9 * size) / abs(value)
    # A value is seldom as large as several others together, unless they cancel or keep doubling.
    times_the_largest = abs(value) / (abs(some).max(initial=0) or size / count)
    is_doubled = is_rounded and count > 3 and times_the_largest <= 2
    if has_free_end or is_doubled or size > 1.5 * abs(value):
        return chance * count
    return chance / np.clip(min(times_the_largest, count) - 1, 1, 5) ** 2


def _chance_of_mean(value: float, tally: np.ndarray, some: np.ndarray) -> float:
    total, size, _, length = tally
    if some.size < 2 or (miss := abs(value - total / length)) > 5 * LOOSEST * abs(value):
        return np.nan
    width = max(_roundness(np.array([value]))[0], 1e-9 * size)
    if miss > 0.51 * width or not (spread := np.ptp(some)):
        return np.nan
    return 2 * max(width, _roundness(np.r_[value, some])[1]) / spread


def _roundness(values: np.ndarray) -> tuple[float, float]:
    """The last decimal place that they use, and their greatest common divisor."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if np.all((abs(scaled - np.rint(scaled)) <= 1e-13 * abs(scaled)) & (abs(scaled) < 1e15)):
            return 10.0**-decimals, np.gcd.reduce(np.rint(scaled).astype(np.int64)) / 10.0**decimals
    return 0.0, 0.0
