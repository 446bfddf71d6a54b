"""A year's claims as a few independent streams, each a count of claims from one curve.

Only large claims are drawn one by one, from the largest down, so that the first scores matter most.
The small ones come as totals. A higher score always gives more claims, or larger ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, pdtr, pdtrc

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.portfolios.table import Table
from spa_gen.runtime.programmes.curve import NIL, Curve
from spa_gen.runtime.programmes.sizes import Sizes
from spa_gen.runtime.programmes.small import SmallClaims

_MOST_RANKED, _FEW_CLAIMS, _SCORED_TOTALS = 12, 4, 3
_FEWEST_LARGE = 0.05
"""In a year. With fewer, the small claims would be too unlike to share one grid."""
Pieces = list[tuple[Curve, Any]]
"""Each curve with the scenarios that it serves."""


class Drawn(NamedTuple):
    """The large claims with their scenarios, and the small ones' totals.

    The `lead` is one more total of small claims, which is left for a score of its own to set.
    """

    owners: Array
    sizes: Array
    small: Array = 0.0
    lead: Pieces = [(NIL, slice(None))]


class Stream:
    """A Poisson count. Claims above `threshold` are large, and at least the very largest.

    Without `has_small`, the others are left out.
    """

    extra_scores = 0

    def __init__(self, sizes: Sizes, threshold: float, has_small: bool) -> None:
        self.sizes, self.mean, self.has_small = sizes, sizes.rate, has_small
        self.large = float(sizes.curve.sf(threshold))
        if has_small:
            self.large = (
                1.0 if self._is_all_drawn else min(max(self.large, _FEWEST_LARGE / self.mean), 1.0)
            )
        self.small = self._small_claims() if has_small and self.large < 1 else SmallClaims(NIL, 0.0)
        self.expected = self.mean * self.large
        self.ranked = int(min(self.expected + 3 * np.sqrt(self.expected) + 3, _MOST_RANKED))
        self.dimensions = 1 + self.ranked + self.extra_scores

    def _small_claims(self) -> SmallClaims:
        curve = self.sizes.curve.below(self.large)
        top = curve.amounts[-1]
        return SmallClaims(
            curve, (self.sizes.limited_mean(top) - top * self.large) / (1 - self.large)
        )

    @property
    def _is_all_drawn(self) -> bool:
        return self.sizes.low < 0

    def count_at(self, score: float) -> float:
        """A number of small claims that goes with totals of this score."""
        return self.mean - self.expected

    def excess(self, cap: float) -> float:
        """The expected total of the claims' parts above this."""
        return self.mean * self.sizes.curve.stop_loss(cap)

    def draw(self, scores: Array, rng: np.random.Generator) -> Drawn:
        if not self.has_small and self.expected <= _FEW_CLAIMS:
            owners, tails = self._arrivals(scores, rng)
        else:
            owners, tails = self._ranks(_poisson(self.expected, scores[0]), scores[1:], rng)
        lead = self.small.total(self.mean - self.expected, is_poisson=True)
        return Drawn(owners, self.sizes.curve.isf(tails), 0.0, [(lead, slice(None))])

    def _arrivals(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `_ranks`, by the gaps of a Poisson process, so that layers' payments never jump."""
        times = np.cumsum(-log_ndtr(scores), axis=0)
        ranks, owners = np.nonzero(times < self.expected)
        left = np.maximum(self.expected - times[-1], 0)
        others = np.repeat(np.arange(left.size), rng.poisson(left))
        later = self.expected - left[others] * rng.random(others.size)
        return np.r_[owners, others], np.r_[times[ranks, owners], later] / self.mean

    def _ranks(self, counts: Array, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each large claim's scenario, and its tail. Those past the scores are plain draws."""
        logs, live = np.zeros(counts.size), np.arange(counts.size)
        owners, found = [], []
        for rank in range(self.ranked):
            live = live[counts[live] > rank]
            logs[live] += log_ndtr(scores[rank, live]) / (counts[live] - rank)
            owners.append(live)
            found.append(-np.expm1(logs[live]))
        others = np.repeat(live, counts[live] - self.ranked)
        found.append(1 - np.exp(logs)[others] * rng.random(others.size))
        return np.concatenate([*owners, others]), self.large * np.concatenate(found)


class Counted(Stream):
    """Any count. Its small claims are added up from totals of 1, 2, 4 and so on."""

    extra_scores = 1 + _SCORED_TOTALS

    def __init__(self, count: Table, sizes: Sizes, threshold: float, has_small: bool) -> None:
        self.count = count
        super().__init__(sizes, threshold, has_small)

    @property
    def _is_all_drawn(self) -> bool:
        return self.sizes.low < 0 or self.mean <= _FEW_CLAIMS

    def count_at(self, score: float) -> float:
        return max(self.count.at(score) * (1 - self.large), 2)

    def draw(self, scores: Array, rng: np.random.Generator) -> Drawn:
        large = counts = np.rint(self.count.at(scores[0]))
        if self.large < 1:
            binomial = import_module("scipy.stats").binom
            large = np.maximum(
                binomial.isf(ndtr(-scores[-1 - _SCORED_TOTALS]), counts, self.large), 0
            )
        owners, tails = self._ranks(large.astype(int), scores[1:], rng)
        left, small = (counts - large) * (self.small.top > 0), np.zeros(counts.size)
        lead, spare = list(self._next_totals(left)), list(scores[-_SCORED_TOTALS:])
        while left.any():
            own = ndtr(-spare.pop(0)) if spare else rng.random(left.size)
            for curve, rows in self._next_totals(left):
                small[rows] += curve.isf(own[rows])
        return Drawn(owners, self.sizes.curve.isf(tails), small, lead)

    def _next_totals(self, left: Array) -> Iterator[tuple[Curve, Array]]:
        """Takes the greatest power of 2 out of each number of claims that is left."""
        taken = np.floor(2.0 ** (np.frexp(left)[1] - 1))
        left -= taken
        for count in np.unique(taken):
            yield self.small.total(count, is_poisson=False), np.flatnonzero(taken == count)


class Lives(Stream):
    """Fixed amounts that are each lost at most once: if a Poisson count of its own is above 0."""

    _is_all_drawn = True

    def __init__(self, amounts: Array, chances: Array, sizes: Sizes, *terms: Any) -> None:
        order = np.argsort(-amounts, kind="stable")
        self.amounts, self.chances = amounts[order], chances[order]
        self.ends = np.cumsum(-np.log1p(-self.chances))[:-1] / sizes.rate
        super().__init__(sizes, *terms)

    def excess(self, cap: float) -> float:
        return self.chances @ np.maximum(self.amounts - cap, 0)

    def draw(self, scores: Array, rng: np.random.Generator) -> Drawn:
        owners, tails = self._ranks(_poisson(self.expected, scores[0]), scores[1:], rng)
        lost = np.sort(owners * self.amounts.size + np.searchsorted(self.ends, tails))
        owners, rows = np.divmod(lost[np.diff(lost, prepend=-1) > 0], self.amounts.size)
        return Drawn(owners, self.amounts[rows])


def _poisson(mean: float, scores: Array) -> Array:
    reach = 12 * np.sqrt(mean)
    counts = np.arange(int(max(mean - reach, 0)), int(mean + reach) + 40)
    levels = np.where(counts < mean, ndtri(pdtr(counts, mean)), -ndtri(pdtrc(counts, mean)))
    return counts[0] + np.searchsorted(levels, scores)
