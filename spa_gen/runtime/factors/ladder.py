"""Chernoff's bound on a book's values far from its mean, from its CGF at a few tilts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Kind
from spa_gen.runtime.numerics.arrays import EPS, Array, filled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import members_of
from spa_gen.runtime.parts.moments import cumulant

_TILTS = np.array([0.1, 0.4, 1.5, 3.0, 4.3, 7.5])[:, None]
"""Over the standard deviation."""


class Ladder(NamedTuple):
    """The CGF is at most `levels` at the `tilts`, which have a line each and are of one sign."""

    mean: Array
    mean_error: Array
    tilts: Array
    levels: Array

    def bound(self, kind: Kind | None, x: Array) -> Estimate:
        """The value if the book never passed x on the tilts' side, and a bound on the rest."""
        is_above, pole = self.tilts[0] > 0, kind.pole if kind else 1
        value, error = {
            Kind.ABOVE: (1.0 * ~is_above, 0.0),
            Kind.BELOW: (1.0 * is_above, 0.0),
            Kind.EXCESS: (np.where(is_above, 0.0, self.mean - x), self.mean_error * ~is_above),
            Kind.LIMITED: (np.where(is_above, self.mean, x), self.mean_error * is_above),
        }.get(kind, (0.0, 0.0))  # type: ignore[arg-type]
        # For a density, this is only a size with a wide margin.
        units = [1e3 * abs(self.tilts), 1.0, np.exp(-1) / abs(self.tilts)][pole]
        rest = np.fmin.reduce(self.levels - self.tilts * x + np.log(units), initial=np.inf)
        return Estimate.of(value, error).plus(Estimate(rest, 0.0, 1.0)).like(x)


def ladder_of(book: Part, side: int, mean: Array, spread: Array) -> Ladder:
    """A tabulated book's `mean` may be a guess. No tilt outside the CGF's domain gives a bound."""
    tilts, members = side * _TILTS / spread, members_of(book)
    if book.structure.is_tabulated:
        return _from_moments(members, tilts) if members else Ladder(mean, 0, tilts, np.inf)
    is_finite = np.all((members or book).is_finite_at(tilts) + 0 * tilts, axis=1, keepdims=True)
    levels = np.where(is_finite, book.cgf(tilts[:, 0])[:, None], np.inf)
    return Ladder(mean, 64 * EPS * abs(mean), tilts, levels)


def _from_moments(rows: Part, tilts: Array) -> Ladder:
    """By Bennett's inequality, for rows that end on the tilts' side. The CGF would be dear."""
    end = rows.facts.support[int(tilts[0, 0] > 0)]
    if not np.isfinite(end).all():
        return Ladder(0.0, 0.0, tilts, np.inf)
    means, variances = cumulant(rows, 1), cumulant(rows, 2)
    mean, error = (filled(each, np.empty(rows.rows)) for each in means[:2])
    reach = np.maximum(tilts * (end - mean), 1e-3)
    rises = (variances.value + variances.error) * (tilts / reach) ** 2 * (np.expm1(reach) - reach)
    levels = (tilts * mean + abs(tilts) * error + np.log1p(rises)).sum(axis=1, keepdims=True)
    return Ladder(mean.sum(), error.sum() + 64 * EPS * abs(mean).sum(), tilts, levels)
