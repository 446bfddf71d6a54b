"""How a method applies to the parts that have no transform of their own."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from spa_gen.errors import MethodError
from spa_gen.runtime.factors.inverter import Averaged, averaging
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.largest.part import Largest
from spa_gen.runtime.methods.each_total import EachTotal
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.from_answers import FromAnswers
from spa_gen.runtime.methods.pairs.skovgaard import Skovgaard
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.methods.saddlepoint.method import Saddlepoint
from spa_gen.runtime.methods.simulation import Simulation
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.parts.base import Part, adds_up_rows
from spa_gen.runtime.totals.grouped import Totals

_POOR_SHARE = 0.02
"""An approximation is poor where more than this share of it rests on poor conditional values."""


def suited(method: Method, part: Part) -> Method:
    """The exact method, simulation and the moment approximations mostly serve as they are."""
    is_largest = isinstance(part, Largest) or isinstance(part, Averaged) and part.sharing.is_largest
    if is_largest and not isinstance(method, Exact | Simulation):
        raise MethodError(
            "This method approximates a total, and the largest claim is none. "
            "Use method='exact' or 'simulation'."
        )
    match method, part:
        case _, Totals() if not (method.stays_on_real_axis and adds_up_rows(part)):
            return EachTotal(method, suited)
        case Saddlepoint(), Given():
            return Skovgaard(**asdict(method))
        case Saddlepoint(), Averaged():
            return _AveragedSaddlepoint(of_given=method)
    return method


@dataclass
class _AveragedSaddlepoint(Exact):
    """The mean over the factors of the conditional approximations."""

    of_given: Any = None

    gives_errors = False
    complaint = Saddlepoint.complaint

    def prepared(self, part: Any, query: Query, points: Array) -> Method:
        self.of_given.prepared(part.take(slice(1)).middle, query, points)
        return self

    def inverter(self, part: Part) -> Inverter:
        return averaging(part, lambda given: FromAnswers(given, self.of_given, doubt=1.0))

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        found = super().__call__(part, query, x)
        size = 1.0 if query.log else abs(found.value)
        return found._replace(poor=found.poor & ~(found.error <= _POOR_SHARE * size))
