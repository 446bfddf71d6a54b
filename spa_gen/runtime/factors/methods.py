"""Each method, for a model that is averaged over factors: the mean of its conditional values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spa_gen.conditions import MOST_INTEGRATED
from spa_gen.errors import MethodError
from spa_gen.runtime.factors.averaged import Averaged
from spa_gen.runtime.factors.inverter import Averaging
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.methods.by_method import FromAnswers
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.interpolated import interpolated
from spa_gen.runtime.methods.largest import ExactLargest
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.methods.saddlepoint.method import Saddlepoint
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.total import Total

_FEW_ROWS, _FEW_TABULATED_ROWS, _SHORT_LATTICE = 32, 12, 100
"""The last is in steps to a standard deviation."""
_POOR_SHARE = 0.02
"""An approximation is poor where more than this share of it rests on poor conditional values."""


def over_factors(method: Method) -> Method:
    """Simulation and the moment approximations need nothing but draws and moments."""
    if isinstance(method, Saddlepoint):
        return _AveragedSaddlepoint(of_given=method)
    if isinstance(method, Exact):
        return AveragedExact(method.rtol, method if isinstance(method, ExactLargest) else None)
    return method


@dataclass
class AveragedExact(Exact):
    """`of_given` answers for the model given its factors, unless its inverter does."""

    of_given: Method | None = None
    _inverters: dict[Part, Inverter] = field(default_factory=dict)
    """A book's is kept, with its inversions, from the quantile to the tail's mean."""

    block = 256

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        if not isinstance(part, Averaged):
            return (self.of_given or Exact(self.rtol)).prepared(part, query, points)
        if (count := len(part.sharing.pending)) > MOST_INTEGRATED:
            raise MethodError(
                f"This model needs quadrature over {count} factors, and the limit is "
                f"{MOST_INTEGRATED}. Use method='simulation'."
            )
        first: Any = part.take(slice(1))
        (self.of_given or Exact(self.rtol)).prepared(
            first.middle, query, points[..., None][..., :0]
        )
        return interpolated(self, self.inverter(part), query, points, self._goal(part).rtol)

    def require_light_tail(self, part: Part) -> None:
        """The conditional model has been checked, and the average may have any tails."""

    def inverter(self, part: Part) -> Inverter:
        if not isinstance(part, Averaged):
            if self.of_given is None:
                return inverter_of(part, for_shares=bool(part.structure.book_rows))
            return FromAnswers(part, self.of_given)
        if _is_small_book(part):
            part = part.written_out
        if part.rows or any(value is not None for value in part.sharing.values):
            return Averaging(part, self.inverter)
        return self._inverters.setdefault(part, Averaging(part, self.inverter))


@dataclass
class _AveragedSaddlepoint(AveragedExact):
    gives_errors = False
    complaint = Saddlepoint.complaint

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        found = super().__call__(part, query, x)
        size = 1.0 if query.log else abs(found.value)
        return found._replace(poor=found.poor & ~(found.error <= _POOR_SHARE * size))


def _is_small_book(part: Averaged) -> bool:
    """Whether one inversion for all values of the factor, row by row, beats one for each value."""
    count = part.sharing.count
    if not 0 < count <= _FEW_ROWS or part.sharing.is_largest or _has_books_inside(part):
        return False
    if part.middle.facts.density.empty:
        return bool(part.rough[1] < _SHORT_LATTICE * part.middle.facts.atoms.step)
    return count <= _FEW_TABULATED_ROWS or not part.middle.structure.is_tabulated


def _has_books_inside(part: Averaged) -> bool:
    """A sum of distributions counts as one row, and a book in it takes one value at a time."""
    return not part.sharing.rows and any(isinstance(each, Total) for each in part.middle.walk())
