"""A book given one value of a factor.

An inversion costs a pass over the rows. So each value of the factor keeps its series for later
points, and a point far from the book's mean is settled by Chernoff's bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from spa_gen.runtime.factors.averaged import Average
from spa_gen.runtime.factors.ladder import Ladder, ladder_of
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter
from spa_gen.runtime.inversion.series.smooth import smooth_series
from spa_gen.runtime.inversion.series.solutions import Solutions, solutions_of
from spa_gen.runtime.inversion.series.spectrum import Spectrum
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached, with_known
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import log_size_of

_SHAPE = 0.1
"""About the most that a book's shape moves a tail, for a relative change in its spread."""


class GivenBook:
    """It keeps nothing that grows with the rows, as there may be hundreds of these.

    Its `bulk` is its mean and standard deviation, which with no closed form are only guessed.
    """

    def __init__(
        self,
        sharing: Sharing,
        choose: Callable[[Part], Inverter],
        place: float,
        bulk: tuple[Array, Array] | None,
    ) -> None:
        self.sharing, self.choose, self.place = sharing, choose, place
        self.bulk: Any = bulk
        self.is_guessed = bulk is not None
        self.series = Solutions(3, 3 << 14)
        self.known: dict[str, Any] = {}
        self.ladders: dict[int, Ladder] = {}
        self.is_solved = False
        self.is_smooth: bool | None = None
        """Whether one short series served its whole bulk, when that was last tried."""

    def _part(self) -> Part:
        part = with_known(self.sharing.closed(), **self.known)
        solutions_of(part, lambda: self.series)
        return part

    @cached
    def mark(self) -> float:
        """A true measure of the book, which shows any change that lies between other values."""
        if self.is_guessed:  # Its moments would be dear, and its arguments are not.
            return sum(log_size_of(rows) for rows, _ in self.sharing.terms)
        return _SHAPE * float(np.log(self.bulk[1]))

    def ask(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        found = self.choose(part := self._part()).ask(kind, x, goal).like(x)
        self.known["facts"], self.is_solved = part.facts, True
        return found

    def smooth_series(self, kind: Kind, x: Array, allowed: Array, rtol: float) -> Spectrum | None:
        spectrum, part = None, self._part()
        if isinstance(self.choose(part), SeriesInverter):
            spectrum = smooth_series(part, kind, x, allowed, rtol)
        self.known["facts"], self.is_smooth = part.facts, spectrum is not None
        return spectrum

    def bounded(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        """The value if the book were always on the mean's side of x, and a bound on the rest."""
        part, found = cache(self._part), Estimate.unknown(x.size)
        mean, spread = self.bulk = self.bulk or quick_bulk(part())
        # A bound is seldom far below a normal's, and costs a pass over the rows.
        tilts = (x - mean)[None] / spread**2
        normal = Ladder(mean, 0.0, tilts, tilts * (x + mean) / 2 - 3)
        may_serve = goal.met(normal.bound(kind, x))
        for side, rows in ((1, x > mean), (-1, x < mean)):
            if (rows & may_serve).any() and side not in self.ladders:
                self.ladders[side] = ladder_of(part(), side, mean, spread)
            if rows.any() and side in self.ladders:
                found.put(rows, self.ladders[side].bound(kind, x[rows]))
        return found


def quick_bulk(part: Part) -> tuple[Array, Array]:
    """The mean and the standard deviation, from the shortest pass over the rows."""
    if part.structure.is_tabulated or isinstance(part, Average):
        return part.rough if isinstance(part, Average) else part.bulk
    _, mean, half_variance = part.cgf(Series.variable(np.float64(0), 2)).terms
    return mean, np.sqrt(2 * half_variance)
