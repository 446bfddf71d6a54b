"""An approximation as an inverter, so that it can be searched, integrated or averaged."""

from __future__ import annotations

from typing import Any

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part

_NAMES = {
    None: "pmf",
    Kind.DENSITY: "pdf",
    Kind.BELOW: "cdf",
    Kind.ABOVE: "sf",
    Kind.EXCESS: "stop_loss",
    Kind.LIMITED: "limited_mean",
}


class FromAnswers(Inverter):
    """A value that the method calls poor has this relative `doubt`, and any other none."""

    def __init__(self, part: Part, method: Method, doubt: float = 0.0) -> None:
        super().__init__(part)
        self.method, self.doubt = method, doubt

    def take(self, rows: Any) -> Inverter:
        return FromAnswers(self.part.take(rows), self.method, self.doubt)

    def value(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        query = Query(_NAMES[kind], log=kind is None or kind.pole < 2)
        value, _, poor = settled(self.part, self.method, query, x)
        found = Estimate.of_log(value) if query.log else Estimate.of(value)
        return found._replace(error=self.doubt * poor * abs(found.value))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self.value(None, x, goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self.value(Kind.DENSITY, x, goal)
