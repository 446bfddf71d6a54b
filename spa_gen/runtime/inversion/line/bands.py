"""A vertical line that reaches far higher at little cost, for points beside a kink.

A high band of the spectrum contributes only close to the kinks. So it needs no long period, only
one that folds the kinks onto separate places.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.line.rule import Line, fourier_sums, smooth_filter
from spa_gen.runtime.numerics.arrays import Array

_KINK_COUNTS = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 47, 53, 61)
_RATIO = 4.0
_MOST_BANDS = 24
_GAPS = (230.0, 330.0)
"""Between folded kinks, over the band's lower cutoff. Two rules that differ reveal any overlap."""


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
        if self.reference is None:  # Kinks with next to no weight may fold where they will.
            reach = min(reach, np.max(self.aliasing.periods(self.x, 22.0)))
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
        whole, rougher, below = (
            smooth_filter(heights / cutoff) for cutoff in (_RATIO, 0.62 * _RATIO, 1)
        )
        terms, sizes = self.weighted(indices, period)
        return Band(
            period, indices, terms * [whole - below, whole - rougher], sizes * (whole - below)
        )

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
            floor += abs(best[0] - check[0]) + self.piece.part.noise * np.sqrt(
                np.sum(rules[-1].sizes ** 2)
            )
        return value, 4 * abs(best[1]) + self._missed_peaks(), floor
