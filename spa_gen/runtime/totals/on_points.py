"""A large book of tabulated claims for the approximations, which stay on the real axis.

Each value of its true CGF takes a quadrature for every row. Here the rows become weighted points
once, and again only if a larger tilt is asked for.
"""

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.inversion.series.maker import sketch_of
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached, kept, with_known
from spa_gen.runtime.numerics.elementary import Number, value_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import members_of
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.points.recap import claims_in
from spa_gen.runtime.parts.total import Total, termwise

_FEWEST_ROWS = 200
_TOLERANCE, _LEVEL = 1e-7, 1e-40
_FIRST_REACH, _MOST_GAIN, _MOST_PHASE = 10.0, 70.0, 2000.0
"""Tilts: the first points' greatest, times the spread; and limits on it times the largest claim,
for when what the points leave out would count, and for when they would be too many."""


def for_approximation(part: Part) -> Part:
    """The part itself, unless it is a large book of tabulated claims with light tails."""
    members, structure = members_of(part), part.structure
    if isinstance(part, OnPoints) or members is None or members.rows < _FEWEST_ROWS:
        return part
    if not (structure.is_tabulated and structure.can_discretise) or 0 in part.facts.domain:
        return part
    return kept(part, "on points", lambda: with_known(OnPoints(members), facts=part.facts))


@dataclass(frozen=True, eq=False)
class OnPoints(Total):
    adds_up_rows = True

    @cached
    def _made(self) -> list[tuple[float, Part]]:
        """Sets of points, each with the greatest tilt that it serves."""
        return []

    @cached
    def _scales(self) -> tuple[float, float]:
        """The spread, and the size of the largest claim."""
        sketch = sketch_of(self, 1, 1.0)
        return sketch.spread[0], max(abs(each.places).max() for each in claims_in(sketch.part))

    def _points_for(self, s: Array) -> Part:
        spread, largest = self._scales
        if not abs(s).max() * largest < _MOST_PHASE:
            raise NoPoints
        if not self._made or self._made[-1][0] < abs(s).max():
            reach = max(min(_FIRST_REACH / spread, _MOST_GAIN / largest), 3 * abs(s).max())
            level = _LEVEL if reach * largest <= _MOST_GAIN else 1e-300
            resolution = Resolution(
                1, tolerance=_TOLERANCE, level=level, frequency=np.array([reach])
            )
            self._made[:] = [(reach, resolution.applied(self))]
        return self._made[-1][1]

    def cgf(self, z: Number) -> Number:
        if np.iscomplexobj(at := value_of(z)) or not np.size(at):
            return super().cgf(z)
        try:
            points = self._points_for(np.nan_to_num(at))
        except NoPoints:
            return super().cgf(z)
        return termwise(lambda term: term[..., 0], points.cgf(termwise(_with_row_axis, z)))

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        return Part.taylor(self, s, order, unit)


def _with_row_axis(term: Array) -> Array:
    return np.asarray(term)[..., None]
