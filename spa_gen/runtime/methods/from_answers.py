"""An approximation as an inverter, so that it can be searched, integrated or averaged."""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import warn_of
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
    """A value that the method calls poor has this relative `doubt`, or with None gets a warning."""

    is_exact = False

    def __init__(self, part: Part, method: Method, doubt: float | None = 0.0) -> None:
        super().__init__(part)
        self.method, self.doubt = method, doubt

    def take(self, rows: Any) -> Inverter:
        return FromAnswers(self.part.take(rows), self.method, self.doubt)

    def value(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        query = Query(_NAMES[kind], log=kind is None or kind.pole < 2)
        value, _, poor = settled(self.part, self.method, query, x)
        found = Estimate.of_log(value) if query.log else Estimate.of(value)
        if self.doubt is None:
            warn_of(int(np.sum(poor)), x.size, self.method.complaint)
        return found._replace(error=(self.doubt or 0.0) * poor * abs(found.value))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self.value(None, x, goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self.value(Kind.DENSITY, x, goal)
