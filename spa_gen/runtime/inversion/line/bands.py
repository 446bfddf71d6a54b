"""A vertical line that reaches far higher at little cost, for points beside a kink.

A kink is a point where the density or one of its derivatives jumps, as at multiples of a limit.
Kinks make the transform decay slowly, so the line must go high. But a band of high frequencies
contributes only close to the kinks. So its rule needs no long period: aliasing is harmless as long
as it folds the kinks onto separate places. Each band then has few nodes, however high it is.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.line.rule import CUTOFFS, Line, fourier_sums, smooth_filter
from spa_gen.runtime.numerics.arrays import Array

_KINK_COUNTS = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 47, 53, 61)
"""Primes, to which the number of kinks is rounded up. The last is a work limit."""
_RATIO, _MOST_BANDS = 4.0, 24
"""Each band ends 4 times as high as the last. 4**24 is 3e14, about all that floats resolve."""
_GAPS = (230.0, 330.0)
"""The distance between folded kinks, times the band's lowest cutoff, in each of two rules.

Midway between kinks the filter's blur is then exp(-25) and exp(-51): see `smooth_filter`. Any
overlap shows as a difference between the two rules.
"""
_KINK_DEPTH = 22.0
"""Kinks lighter than exp(-22), or 3e-10, may fold where they will. A margin found by trial."""


class Band(NamedTuple):
    """One rule's nodes, with weights for the whole band and for its top, and their sizes."""

    period: float
    indices: Array
    weights: Array
    sizes: Array


class BandedLine(Line):
    """For a density whose kinks lie on a lattice."""

    def _start(self) -> None:
        super()._start()
        reach = self.period
        if self.bulk_point is None:
            reach = min(reach, np.max(self.aliasing.periods(self.x, _KINK_DEPTH)))
        count = reach / self.piece.extent.step + 1
        self.kinks = next((prime for prime in _KINK_COUNTS if prime >= count), 0)
        self._bands: list[list[Band]] = []
        self._in_use = 0

    @property
    def top(self) -> float:
        return super().top * _RATIO**self._in_use

    def rewind(self) -> None:
        super().rewind()
        self._in_use = 0

    def regrow(self) -> bool:
        if super().regrow():
            return True
        more = self._in_use < len(self._bands)
        self._in_use += more
        return more

    def grow(self) -> bool:
        step = self.piece.extent.step
        if not (self.kinks and step * self.top > 2.0 * _GAPS[-1]):
            return super().grow()
        if len(self._bands) == _MOST_BANDS:
            return False
        rules, parts = [], np.inf
        for gap in _GAPS:
            parts = int(min(step * self.top / gap, parts - 1))
            # With parts prime to the number of kinks, these fold onto places a gap or more apart.
            parts = max(parts - (parts % self.kinks == 0), 1)
            rules.append(self._band(self.top, step * self.kinks / parts))
        self._bands.append(rules)
        return self.regrow()

    def _band(self, bottom: float, period: float) -> Band:
        indices = np.arange(np.ceil(_RATIO * bottom * period / (2 * np.pi)))
        heights = 2 * np.pi / period * indices / bottom
        cutoffs = _RATIO, CUTOFFS[-1] * _RATIO, 1
        whole, rougher, below = (smooth_filter(heights / cutoff) for cutoff in cutoffs)
        terms, sizes = self.weighted(indices, period)
        weights = terms * [whole - below, whole - rougher]
        return Band(period, indices, weights, sizes * (whole - below))

    def _filtered(self, x: Array) -> tuple[Array, Array, Array]:
        if not self._in_use:
            return super()._filtered(x)
        fade = smooth_filter(self.indices / self.indices.size)
        value = fourier_sums((self.terms * fade)[None], self.indices, self.period, x)[0].real
        floor = np.zeros(x.size)
        for rules in self._bands[: self._in_use]:
            check, best = (
                fourier_sums(rule.weights, rule.indices, rule.period, x) for rule in rules
            )
            value = value + best[0].real
            noise = self.piece.part.structure.noise * np.sqrt(np.sum(rules[-1].sizes ** 2))
            floor += abs(best[0] - check[0]) + noise
        # The top band's change under a rougher filter, with the same margin of 4 as in `Line`.
        return value, 4 * abs(best[1]) + self._missed_peaks(), floor
