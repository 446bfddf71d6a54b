"""A large book at many values of a factor, from its series at a few of them, the anchors.

At a fixed point the book's tail is a steep step in the factor. But at a fixed number of standard
deviations from its own mean, it changes only as the book's shape does, and that is slowly. So each
anchor's series is read at the same standard score, and a polynomial joins those readings.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.factors.books import GivenBook
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.numerics.stencils import FEWEST, Stencils

_NEAREST = 12
_FURTHEST_SCORE, _LEAST_LEVEL = 14.0, 1e-6
"""One series reaches so many standard deviations. Its errors are the tolerance times a level."""
_SHORT_OF_ROUGH = 0.65
"""The share of the way to a rough book in which anchors are still sought."""
_FINER = 4.0
"""An anchor's error is so much less than a point's, as the polynomial magnifies it."""


class Points(NamedTuple):
    """Each has a `place` in the factor's range, and the `mean` and `spread` of the book there."""

    place: Array
    mean: Array
    spread: Array
    x: Array
    floor: Array


def interpolated(
    books: dict[float, GivenBook], kind: Kind, points: Points, rtol: float, step: float
) -> Estimate:
    """What it cannot find is unknown. `books` are by place, and x is midway along any `step`."""
    found = Estimate.unknown(points.x.size)
    scores = (points.x - points.mean) / points.spread
    levels = np.exp(points.floor) / (rtol * points.spread ** (kind.pole - 1))
    rows = np.flatnonzero((abs(scores) < _FURTHEST_SCORE) & (levels > _LEAST_LEVEL))
    rows = rows[points.spread[rows] < np.inf]
    is_begun = any(book.is_smooth for book in books.values())
    if rows.size and (is_begun or np.unique(points.place[rows]).size > 2 * FEWEST):
        found.put(rows, _Anchors(books, kind, pick(points, rows), rtol, step).settled())
    return found


class _Anchors:
    """Their readings have a line for each anchor, and are in units of its spread."""

    def __init__(
        self, books: dict[float, GivenBook], kind: Kind, points: Points, rtol: float, step: float
    ) -> None:
        self.books, self.kind, self.points, self.rtol, self.step = books, kind, points, rtol, step
        self.scores = (points.x - points.mean) / points.spread
        self.unit = points.spread ** (kind.pole - 1)
        self.places, self.copies = np.unique(points.place, return_inverse=True)
        self.anchors = np.empty(0)
        self.values, self.errors = np.empty((2, 0, points.x.size))
        is_solved = [books[place].is_solved for place in self.places.tolist()]
        self.may_anchor = ~np.array(is_solved)[self.copies]

    def settled(self) -> Estimate:
        found, goal = Estimate.unknown(self.scores.size), Goal(self.rtol, self.points.floor)
        for place in self._earlier_anchors():
            self._add(place)
        while True:
            merits = np.exp(-abs(self.scores))
            if self.anchors.size:
                stencils = pick(Stencils.of(self.anchors, self.places, _NEAREST), self.copies)
                found, merits = self._between(stencils), stencils.remoteness
            merits = np.where(self.may_anchor & ~goal.met(found), merits, 0.0)
            if not merits.any():
                break
            self._add(self.points.place[merits.argmax()])
        log_served("anchors", goal.met(found), f", by {self.anchors.size} series")
        return found

    def _earlier_anchors(self) -> Array:
        """Those near enough to be of use."""
        known = np.array([place for place, book in self.books.items() if book.is_smooth])
        nearest = np.argsort(abs(known[:, None] - self.places), axis=0)[:_NEAREST]
        return known[np.unique(nearest)]

    def _marks(self, places: Array) -> Array:
        return np.array([self.books[place].mark for place in places.tolist()])

    def _between(self, stencils: Stencils) -> Estimate:
        value = (stencils.weights * self.values).sum(axis=0)
        error = abs((stencils.checks * self.values).sum(axis=1)).sum(axis=0)
        error += np.where(stencils.weights == 0, 0, abs(stencils.weights) * self.errors).sum(axis=0)
        unseen = (
            self._marks(self.anchors) @ stencils.weights - self._marks(self.places)[self.copies]
        )
        error += np.exp(-abs(self.scores) / 2) * abs(unseen)
        shift = self.points.mean if self.kind is Kind.LIMITED else 0.0
        found = Estimate.of(shift + value * self.unit, error * self.unit)
        return found.unless(~stencils.is_known, Estimate.unknown(value.size))

    def _add(self, place: float) -> None:
        book = self.books[place]
        mean, spread = book.bulk
        x, unit = mean + spread * self.scores, spread ** (self.kind.pole - 1)
        allowed = np.exp(self.points.floor) / self.unit * unit / _FINER
        spectrum = book.is_smooth is not False and book.smooth_series(
            self.kind, x, allowed, self.rtol / _FINER
        )
        if not spectrum:
            return self._avoid(place)
        found = spectrum.smooth_value(self.kind, x)
        is_stepped = self.kind.pole == 1 and spectrum.bounds.step != self.step
        error = found.error + is_stepped * spectrum.bounds.step / spread
        value = found.value - mean * (self.kind is Kind.LIMITED)
        self.anchors = np.r_[self.anchors, place]
        self.values = np.r_[self.values, [np.nan_to_num(value / unit)]]
        self.errors = np.r_[self.errors, [error / unit]]

    def _avoid(self, place: float) -> None:
        """A book is rough where it has few claims. So all past this place is, and some before."""
        nearest = self.anchors[abs(self.anchors - place).argmin()] if self.anchors.size else np.nan
        self.may_anchor &= (self.points.place - nearest) / (place - nearest) < _SHORT_OF_ROUGH
