"""Parts with no transform of use, such as a largest claim, as losses for others to be made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, put
from spa_gen.runtime.numerics.elementary import Number
from spa_gen.runtime.numerics.measured import Measured, from_cumulants
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.structure import Structure

_NAMES = {
    Kind.BELOW: "cdf",
    Kind.ABOVE: "sf",
    Kind.EXCESS: "stop_loss",
    Kind.LIMITED: "limited_mean",
}


@dataclass(frozen=True, eq=False)
class ByItsMethod(SelfSolving):
    part: Part
    method: Exact

    children = ()

    def inverter(self) -> Inverter:
        self.method.prepared(self.part, Query("sf"), np.empty(0))  # It may refuse the model.
        return FromAnswers(self.part, self.method)

    def _structure(self, inherited: Structure) -> Structure:
        return replace(
            self.part.structure, has_transform=False, is_analytic=False, is_tabulated=False
        )

    def _facts(self) -> Facts:
        return self.part.facts

    def cgf(self, z: Number) -> Number:
        """Only its series at 0, which gives the cumulants of what is made from it."""
        if isinstance(z, Series) and not np.any(z.terms[0]):
            return from_cumulants(z, self.part.measured_cumulants)
        raise MethodError("This distribution has no CGF. Use method='exact' or 'simulation'.")

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        return self.part.cumulants(order, unit)

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        return self.part.measured_cumulants(order, unit)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.part.draw(rng, copies)


class FromAnswers(Inverter):
    """A method's answers as estimates. A poor approximation may be wholly wrong."""

    def __init__(self, part: Part, method: Method) -> None:
        super().__init__(part)
        self.method = method

    def take(self, rows: Any) -> Inverter:
        return FromAnswers(self.part.take(rows), self.method) if self.part.rows else self

    def _answer(self, query: Query, x: Array, rtol: float) -> Answer:
        method = self.method
        if isinstance(method, Exact):
            method = replace(method, rtol=max(rtol, 1e-12))
        return settled(self.part, method, query, x)

    def _ask(self, name: str, x: Array, goal: Goal) -> Estimate:
        query = Query(name, log=name not in ("stop_loss", "limited_mean"))
        value, error, poor = self._answer(query, x, goal.rtol)
        error = error if self.method.gives_errors else poor * (1 if query.log else value)
        if not query.log:
            return Estimate.of(value, abs(error))
        is_there = value > -np.inf
        return Estimate(value, 1.0 * is_there, np.where(is_there, np.expm1(error), 0.0))

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        return self._ask(_NAMES[kind], x, goal)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self._ask("pmf", x, goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self._ask("pdf", x, goal)

    fallback = None

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Answer:
        if worst is not None:
            return self._answer(Query("tvar"), 1 - worst, rtol)
        found = Answer.unknown(p.size)
        for name, chosen in (("isf", upper), ("ppf", ~upper)):
            if (rows := np.flatnonzero(chosen)).size:
                own: Any = self.take(rows)
                put(found, rows, own._answer(Query(name), p[rows], rtol))
        return found
