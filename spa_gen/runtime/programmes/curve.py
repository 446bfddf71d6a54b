"""A distribution whose tail is straight between knots. Two knots at one amount make an atom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached


@dataclass(frozen=True, eq=False)
class Curve:
    amounts: Array
    tails: Array
    """They fall from 1 to 0."""

    @cached
    def _rising(self) -> tuple[Array, Array]:
        return self.tails[::-1].copy(), self.amounts[::-1].copy()

    @cached
    def _areas(self) -> Array:
        pieces = np.diff(self.amounts) * (self.tails[:-1] + self.tails[1:]) / 2
        return np.r_[np.cumsum(pieces[::-1])[::-1], 0]

    @property
    def mean(self) -> float:
        return self.amounts[0] + self._areas[0]

    def isf(self, tails: Array) -> Array:
        return np.interp(tails, *self._rising)

    def sf(self, x: Array) -> Array:
        return np.interp(x, self.amounts, self.tails)

    def stop_loss(self, x: Array) -> Array:
        inside = np.clip(x, self.amounts[0], self.amounts[-1])
        after = np.minimum(np.searchsorted(self.amounts, inside, "right"), self.amounts.size - 1)
        piece = (self.amounts[after] - inside) * (self.sf(inside) + self.tails[after]) / 2
        return self._areas[after] + piece + np.maximum(self.amounts[0] - x, 0)

    def shortfall(self, x: Array) -> Array:
        """E max(x - X, 0)"""
        return np.where(x > self.amounts[0], self.stop_loss(x) + x - self.mean, 0.0)

    def below(self, tail: float) -> Curve:
        """Given that it is not among the largest, which have this chance."""
        is_kept = self.tails > tail
        tails = (self.tails[is_kept] - tail) / (1 - tail)
        return Curve(np.r_[self.amounts[is_kept], self.isf(tail)], np.r_[tails, 0])


NIL = Curve(np.zeros(2), np.array([1.0, 0.0]))
