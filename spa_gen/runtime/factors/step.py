"""Where in a factor's range a book's tail is a steep step. This only guides the exact work."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from spa_gen.runtime.factors.averaged import Average
from spa_gen.runtime.factors.books import quick_bulk
from spa_gen.runtime.factors.levels import values_at
from spa_gen.runtime.factors.rule import FIRST_EDGES
from spa_gen.runtime.numerics.arrays import Array

_FITTED = chebyshev.chebpts2(17)
_GRID = np.linspace(-1, 1, 8001)
_STEP_REACH, _WIDEST_STEP = 6.5, 4.0
"""A step's half width in the book's standard deviations, and the most scores that one may span."""


class Step:
    """The book as a normal at each score of the factor."""

    def __init__(self, book: Average) -> None:
        reach = FIRST_EDGES[-1]
        values = values_at(book.factor, 0, reach * _FITTED)[0]
        bulks = np.array([quick_bulk(book.like(book.sharing.given(value))) for value in values])
        means, spreads = np.nan_to_num(bulks.T)
        self.scores, self.edges = reach * _GRID, FIRST_EDGES
        self._curves = _curve_through(means), _curve_through(spreads)
        self.means, self.spreads = self.bulk_at(self.scores)
        self.weights = np.exp(-(self.scores**2) / 2)
        self.weights /= self.weights.sum()

    def bulk_at(self, scores: Array) -> tuple[Array, Array]:
        """Near the mean and the standard deviation, and smooth. NaN beyond the fitted scores."""
        at = np.where(abs(scores) <= FIRST_EDGES[-1], scores / FIRST_EDGES[-1], np.nan)
        return self._curves[0](at), self._curves[1](at)

    def edges_for(self, x: Array, is_sharp: bool) -> Array:
        """Edges round the step. The last ones serve if they nearly fit, as their work is kept.

        A step that `is_sharp`, as a tail's is to six digits, takes two panels.
        """
        low, high = ((end - self.means) / self.spreads for end in (x.min(), x.max()))
        inside = self.scores[(low < _STEP_REACH) & (high > -_STEP_REACH)]
        if inside.size < 2 or inside[-1] - inside[0] > _WIDEST_STEP:
            return self.edges
        ends, width = inside[[0, -1]], inside[-1] - inside[0]
        # An outer panel can take more of a wide step than of a narrow one.
        if np.any(abs(ends[:, None] - self.edges).min(axis=1) > 0.15 * width * max(width, 1)):
            self.edges = np.unique(
                np.r_[FIRST_EDGES[[0, -1]], np.linspace(ends[0], ends[1], 2 + is_sharp)]
            )
        return self.edges

    def tails(self, x: Array) -> Array:
        """The smaller of the two at each point."""
        above = ndtr((self.means - x[:, None]) / self.spreads) @ self.weights
        return np.minimum(above, 1 - above)

    def mass_at(self, low: float) -> float:
        """The most that a Poisson count of claims could put on the lowest value."""
        return float(np.exp(-(((self.means - low) / self.spreads) ** 2)) @ self.weights + 1e-300)

    def quantiles(self, p: Array, upper: Array) -> tuple[Array, Array]:
        """Rough quantiles, and the distance over which the tail changes by a factor e there."""
        sign = np.where(upper, -1.0, 1.0)[:, None]
        low, high = (np.full(p.size, end(self.means + s * 8 * self.spreads)) for end, s in _ENDS)
        for _ in range(30):
            x = (low + high) / 2
            scores = (x[:, None] - self.means) / self.spreads
            is_past = (ndtr(sign * scores) @ self.weights < p) == upper
            low, high = np.where(is_past, low, x), np.where(is_past, x, high)
        density = np.exp(-(scores**2) / 2) / self.spreads @ self.weights / np.sqrt(2 * np.pi)
        return x, p / density


_ENDS = ((np.min, -1), (np.max, 1))


def _curve_through(values: Array) -> Callable[[Array], Array]:
    """Values that are all positive go by their logs, as they span many sizes."""
    by_logs = np.all(values > 0)
    series = chebyshev.chebfit(_FITTED, np.log(values) if by_logs else values, _FITTED.size - 1)
    return lambda at: (np.exp if by_logs else np.asarray)(chebyshev.chebval(at, series))
