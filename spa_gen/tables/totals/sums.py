"""Whether a row sums or averages a run of others, and how easily that could be a coincidence."""

from math import prod
from typing import NamedTuple

import numpy as np

LOOSEST = 0.01
"""The largest share by which roundings may part a total from the sum of its rows."""
_MOST_DECIMALS = 6
_ROUNDED = 10
"""How much less a sum tells if it is right only to within roundings."""


class Match(NamedTuple):
    """Which columns hold the run's sums, and which its means, plain or weighted."""

    sums: np.ndarray
    means: np.ndarray
    chance: float
    """Roughly that of a coincidence as good."""
    repeats: np.ndarray
    """Which of the sums only repeat a single value."""


def match_of(row: np.ndarray, run: np.ndarray) -> Match:
    sums = np.array([_chance_of_sum(*each) for each in zip(row, run, strict=True)])
    summed = run[sums < np.inf][:2]
    # A mean claim is weighted by exposures times rates.
    weights = np.vstack([np.ones(run.shape[1]), summed, *(each * run[:8] for each in summed[:1])])
    means = np.full(row.size, np.nan)
    for column in np.flatnonzero(np.isnan(sums) & (row != 0)):
        means[column] = _chance_of_mean(row[column], run[column], weights)
    # Columns in proportion are one coincidence.
    chances = {float(f"{each:.6g}") for each in (*sums, *means) if each < 1}
    return Match(sums > 0, means > 0, prod(chances), sums == np.inf)


def _chance_of_sum(value: float, run: np.ndarray) -> float:
    """NaN if the value is not the sum, and infinite if it only repeats one of the run."""
    if (miss := abs(value - run.sum())) >= LOOSEST * abs(value):
        return np.nan
    size, count = abs(run).sum(), np.count_nonzero(run)
    last_place, divisor = _roundness(np.r_[value, run[-20:]])
    is_rounded = miss > 1e-9 * size
    if is_rounded and (count < 2 or miss > last_place * np.sqrt(count)):
        return np.nan
    if size < 1.01 * abs(value) and value in run:
        return np.inf
    chance = max(2 * _ROUNDED * miss, divisor, 1e-9 * size) / abs(value)
    # A value is seldom as large as several others together, unless they cancel or keep doubling.
    times_the_largest = abs(value) / abs(run).max()
    if is_rounded and count > 3 and times_the_largest <= 2:
        return min(chance * count**2, 1)
    if size > 1.5 * abs(value):
        return chance * count
    return chance / np.clip(times_the_largest - 1, 1, 5) ** 2


def _chance_of_mean(value: float, run: np.ndarray, weights: np.ndarray) -> float:
    """NaN if the value is no mean of the run, under any line of weights."""
    if not (spread := np.ptp(run)):
        return 1.0 if value == run[0] else np.nan
    with np.errstate(all="ignore"):
        misses = abs(value - weights @ run / weights.sum(axis=1))
    width = max(_roundness(np.array([value]))[0], 1e-9 * abs(value))
    if not (fits := misses <= min(0.51 * width, 5 * LOOSEST * abs(value))).any():
        return np.nan
    tries = 1 if fits[0] else 3
    return 2 * tries * max(width, _roundness(np.r_[value, run[-20:]])[1]) / spread


def _roundness(values: np.ndarray) -> tuple[float, float]:
    """The last decimal place that they use, and their greatest common divisor."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if np.all((abs(scaled - np.rint(scaled)) <= 1e-13 * abs(scaled)) & (abs(scaled) < 1e15)):
            return 10.0**-decimals, np.gcd.reduce(np.rint(scaled).astype(np.int64)) / 10.0**decimals
    return 0.0, 0.0
