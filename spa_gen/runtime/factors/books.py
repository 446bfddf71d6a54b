"""A book given one value of a factor, and where in the factor's range its tail is a steep step.

An inversion costs a pass over the rows. So each value of the factor keeps its series for later
points, and a point far from the book's mean is settled by Chernoff's bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from spa_gen.runtime.factors.averaged import Average
from spa_gen.runtime.factors.levels import values_at
from spa_gen.runtime.factors.rule import FIRST_EDGES
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.series.solutions import Solutions, solutions_of
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.caching import with_known
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import members_of

_TILTS = np.array([0.4, 1.5, 3.0, 4.3, 7.5])
"""Over the standard deviation."""
_FITTED = chebyshev.chebpts2(17)
_GRID = np.linspace(-1, 1, 8001)
_STEP_REACH, _WIDEST_STEP = 6.5, 4.0
"""A step's half width in the book's standard deviations, and the most scores that one may span."""


class GivenBook:
    """It keeps nothing that grows with the rows, as there may be hundreds of these."""

    def __init__(self, sharing: Sharing, choose: Callable[[Part], Inverter]) -> None:
        self.sharing, self.choose = sharing, choose
        self.series = Solutions(3, 3 << 14)
        self.known: dict[str, Any] = {}
        self.ladders: dict[int, tuple[Array, Array]] = {}

    def ask(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        found, made = Estimate.unknown(x.size), list[Part]()

        def part() -> Part:
            if not made:
                made.append(with_known(self.sharing.closed(), **self.known))
                solutions_of(made[0], lambda: self.series)
            return made[0]

        if not self.sharing.is_largest and not self.series.entries:
            found = self._bounded(part, kind, x)
        if (rows := np.flatnonzero(~goal.met(found))).size:
            found.improve(rows, self.choose(part()).ask(kind, x[rows], pick(goal, rows)).like(rows))
            self.known["facts"] = part().facts
        return found

    def _bounded(self, part: Callable[[], Part], kind: Kind | None, x: Array) -> Estimate:
        """The value if the book were always on the mean's side of x, and a bound on the rest."""
        if "bulk" not in self.known:
            self.known["bulk"] = (
                (np.nan,) * 2 if part().structure.is_tabulated else quick_bulk(part())
            )
        mean, spread = self.known["bulk"]
        if not spread > 0:
            return Estimate.unknown(x.size)
        is_above, error = x > mean, np.full(x.size, np.inf)
        for side, rows in ((1, is_above), (-1, ~is_above)):
            if rows.any() and side not in self.ladders:
                self.ladders[side] = _ladder(part(), side * _TILTS / spread)
            if rows.any():
                tilts, levels = (each[:, None] for each in self.ladders[side])
                # For a density, this is only a size with a wide margin.
                units = [1e3 * abs(tilts), 1.0, np.exp(-1) / abs(tilts)][kind.pole if kind else 1]
                error[rows] = np.fmin.reduce(levels - tilts * x[rows] + np.log(units))
        value = {
            Kind.ABOVE: 1.0 * ~is_above,
            Kind.BELOW: 1.0 * is_above,
            Kind.EXCESS: np.maximum(mean - x, 0),
            Kind.LIMITED: np.minimum(mean, x),
        }.get(kind, 0 * x)  # type: ignore[arg-type]
        rounding = 64 * EPS * abs(mean) * (value != 0) * (kind is not None and kind.pole == 2)
        return Estimate.of(value, rounding).plus(Estimate(error, 0.0, 1.0)).like(x)


def quick_bulk(part: Part) -> tuple[Array, Array]:
    """The mean and the standard deviation, from the shortest pass over the rows."""
    if part.structure.is_tabulated or isinstance(part, Average):
        return part.rough if isinstance(part, Average) else part.bulk
    _, mean, half_variance = part.cgf(Series.variable(np.float64(0), 2)).terms
    return mean, np.sqrt(2 * half_variance)


def _ladder(part: Part, tilts: Array) -> tuple[Array, Array]:
    """The CGF at these tilts, with no bound from any that is outside its domain."""
    is_finite = np.all(
        (members_of(part) or part).is_finite_at(tilts[:, None]) + 0 * tilts[:, None], 1
    )
    return tilts, np.where(is_finite, part.cgf(tilts), np.inf)


class Step:
    """The book as a normal at each score of the factor. It only guides the exact work."""

    def __init__(self, book: Average) -> None:
        reach = FIRST_EDGES[-1]
        values = values_at(book.factor, 0, reach * _FITTED)[0]
        bulks = np.array([quick_bulk(book.like(book.sharing.given(value))) for value in values])
        means, spreads = np.nan_to_num(bulks.T)
        self.scores, self.edges = reach * _GRID, FIRST_EDGES
        self.means, self.spreads = (_interpolated(each) for each in (means, spreads))
        self.weights = np.exp(-(self.scores**2) / 2)
        self.weights /= self.weights.sum()

    def edges_for(self, x: Array, is_sharp: bool) -> Array:
        """Edges round the step. The last ones serve if they nearly fit, as their work is kept.

        A step that `is_sharp`, as a tail's is to six digits, takes two panels.
        """
        low, high = ((end - self.means) / self.spreads for end in (x.min(), x.max()))
        inside = self.scores[(low < _STEP_REACH) & (high > -_STEP_REACH)]
        if inside.size < 2 or inside[-1] - inside[0] > _WIDEST_STEP:
            return self.edges
        ends = inside[[0, -1]]
        if np.any(abs(ends[:, None] - self.edges).min(axis=1) > 0.15 * (ends[1] - ends[0])):
            self.edges = np.unique(
                np.r_[FIRST_EDGES[[0, -1]], np.linspace(ends[0], ends[1], 2 + is_sharp)]
            )
        return self.edges

    def tails(self, x: Array) -> Array:
        """The smaller of the two at each point."""
        above = ndtr((self.means - x[:, None]) / self.spreads) @ self.weights
        return np.minimum(above, 1 - above)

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


def _interpolated(values: Array) -> Array:
    """On the grid. Values that are all positive go by their logs, as they span many sizes."""
    if np.all(values > 0):
        return np.exp(_interpolated_plainly(np.log(values)))
    return _interpolated_plainly(values)


def _interpolated_plainly(values: Array) -> Array:
    return chebyshev.chebval(_GRID, chebyshev.chebfit(_FITTED, values, _FITTED.size - 1))
