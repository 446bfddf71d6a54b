"""method="simulation": each value is read off a sorted random sample.

The error given is one standard error. For a quantile, that is half the distance between the draws
whose ranks lie one binomial standard deviation to either side.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.methods.draws import generator_from
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows

_FEWEST_HITS = 10
"""With fewer, the standard error is about a third of the value or more."""
_LARGEST_SIZE = 200_000_000
"""A memory limit: one copy of such a sample takes 1.6 GB."""


@dataclass
class Simulation(Method):
    size: int = 100_000
    rng: Any = None
    random_state: Any = None

    gives_errors = True
    block = None  # One block keeps the draws in order, and so repeatable.
    complaint = f"rest on fewer than {_FEWEST_HITS} draws; raise size=, or use method='exact'"

    def __post_init__(self) -> None:
        in_range = isinstance(self.size, Real) and 2 <= self.size <= _LARGEST_SIZE
        if not (in_range and self.size % 1 == 0):
            raise MethodError(
                f"size must be a whole number from 2 to {_LARGEST_SIZE:,}, not {self.size!r}."
            )
        self.size, self.rng = int(self.size), generator_from(self.rng, self.random_state)

    def share(self, hits: Array) -> Answer:
        return _share(hits, self.size, False)

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        if query.name == "pdf":
            raise MethodError("A sample has no density. Use method='exact' or 'saddlepoint'.")
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows in alike_rows(part, x.size):
            sample = np.sort(part.take(rows[0]).draw(self.rng, np.ones(self.size)))
            for whole, values in zip(found, _from_sample(sample, query, x[rows]), strict=True):
                whole[rows] = values
        if query.name in ("tvar", "stop_loss"):  # No sample shows that a mean is infinite.
            infinite = (part.facts.tail_index[1] <= 1) & np.ones(x.size, bool)
            found.value[infinite], found.error[infinite] = np.inf, 0
        return found


def _from_sample(sample: Array, query: Query, x: Array) -> Answer:
    size, name = sample.size, query.name
    if name in ("ppf", "isf", "tvar"):
        p = 1 - x if name == "isf" else x
        # The rank is shaded down, so that a rounding cannot push a whole number up to the next.
        rank, doubt = p * size * (1 - 4 * EPS), np.sqrt(size * p * (1 - p))
        low, point, high = (
            sample[np.clip(np.ceil(r) - 1, 0, size - 1).astype(int)]
            for r in (rank - doubt, rank, rank + doubt)
        )
        poor = np.minimum(x, 1 - x) * size < _FEWEST_HITS
        if name != "tvar":
            return Answer(point, (high - low) / 2, poor)
        loss = _from_sample(sample, Query("stop_loss"), point)
        return Answer(point + loss.value / (1 - p), loss.error / (1 - p), poor)
    reach = 64 * EPS * abs(x)  # Draws on an atom carry the roundings of their sum.
    at_most = np.searchsorted(sample, x + reach, "right")
    if name in ("stop_loss", "limited_mean"):
        payments = (
            np.maximum(sample - at, 0) if name == "stop_loss" else np.minimum(sample, at)
            for at in x
        )
        mean, deviation = np.array([(each.mean(), each.std(ddof=1)) for each in payments]).T
        poor = (size - at_most < _FEWEST_HITS) & (name == "stop_loss")
        return Answer(mean, deviation / np.sqrt(size), poor)
    below = np.searchsorted(sample, x - reach)
    hits = {"cdf": at_most, "sf": size - at_most, "pmf": at_most - below}[name]
    return _share(hits, size, query.log)


def _share(hits: Array, size: int, log: bool) -> Answer:
    share = hits / size
    error = np.sqrt(np.maximum(share * (1 - share), 1 / size) / size)
    poor = hits < _FEWEST_HITS
    return Answer(np.log(share), error / share, poor) if log else Answer(share, error, poor)
