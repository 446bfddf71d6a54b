"""What treaties take of an amount, or leave of it, as slopes between cuts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, times
from spa_gen.runtime.parts.bands import Band, Bands, greatest_loss, paid


def _decimal(values: Array) -> Array:
    """Without the roundings of a share that was divided by and multiplied by again."""
    short = np.array([float(f"{each:.11g}") for each in values])
    return np.where(np.isclose(short, values, rtol=1e-14, atol=0), short, values)


class Map(NamedTuple):
    """It is 0 at 0. It has one slope more than cuts, which ascend from 0 or more."""

    cuts: Array
    slopes: Array

    @classmethod
    def line(cls, slope: float) -> Map:
        return cls(np.empty(0), np.array([slope], float))

    @property
    def is_linear(self) -> bool:
        return not self.cuts.size

    def times(self, factor: float) -> Map:
        return self.plus(self, factor - 1)

    def after(self, factor: float) -> Map:
        """Of that multiple of the amount."""
        return Map(self.cuts / factor, self.slopes * factor) if factor else Map.line(0)

    def plus(self, other: Map, factor: float = 1.0) -> Map:
        cuts = np.union1d(self.cuts, other.cuts)
        slopes = self._slopes_from(cuts) + factor * other._slopes_from(cuts)
        return Map(cuts, _decimal(np.where(abs(slopes) < 1e-12, 0.0, slopes)))._pruned()

    def layer(self, deductible: float, limit: float) -> Map:
        """A layer on this map's own value."""
        values = np.array([deductible, deductible + limit])
        start, end = ends = _decimal(greatest_loss(self.bands, values))
        cuts = np.union1d(self.cuts, ends[np.isfinite(ends)])
        lows = np.r_[-np.inf, cuts]
        return Map(cuts, self._slopes_from(cuts) * ((lows >= start) & (lows < end)))._pruned()

    def _slopes_from(self, cuts: Array) -> Array:
        """Before these cuts, which include its own, and after each."""
        return self.slopes[np.r_[0, np.searchsorted(self.cuts, cuts, "right")]]

    def _pruned(self) -> Map:
        """A piece that is only a rounding wide goes, and so does a cut between equal slopes."""
        is_wide = np.diff(self.cuts, append=np.inf) > 1e-13 * self.cuts
        cuts, slopes = self.cuts[is_wide], self.slopes[np.r_[True, is_wide]]
        bends = np.diff(slopes) != 0
        return Map(cuts[bends], slopes[np.r_[True, bends]])

    @property
    def bands(self) -> Bands:
        cuts, slopes = (np.zeros(1), np.tile(self.slopes, 2)) if self.is_linear else self
        values = _decimal(np.cumsum(slopes[:-1] * np.diff(cuts, prepend=0)))
        ends = np.r_[-np.inf, cuts, np.inf]
        values = np.r_[times(slopes[0], -np.inf), values, values[-1] + times(slopes[-1], np.inf)]
        return tuple(map(Band, ends, ends[1:], values, values[1:], slopes))

    def at(self, amounts: Array) -> Array:
        return self.slopes[0] * amounts if self.is_linear else paid(self.bands, amounts)
