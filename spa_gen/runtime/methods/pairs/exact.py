"""method="exact" for a conditional: the joint value over the marginal one."""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.pairs.functionals import MASS, Functional, product, reciprocal
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.routes import exact_value
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.leaves import Point


class ConditionalInverter(Inverter):
    part: Given

    @cached
    def atoms(self) -> Piece:
        """Knowing X may give any atom all the weight, so a quantile must not pass one over."""
        return Piece(Point(0.0), atomic=True)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        mass = self._ratio(MASS, x, goal)
        return mass._replace(value=np.minimum(mass.value, np.exp(-mass.scale)))

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self._ratio(Kind.DENSITY, x, goal)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        return self._ratio(kind, x, goal)

    def _ratio(self, of_y: Functional, y: Array, goal: Goal) -> Estimate:
        joint, floor = Estimate.unknown(y.size), filled(goal.floor, y)
        for rows, pair, question in self.part.questions(y.size):
            own_goal = Goal(goal.rtol / 2, floor[rows] + question.log_margin, goal.in_logs)
            joint.put(rows, exact_value(pair, question._replace(of_y=of_y, y=y[rows]), own_goal))
        return product(joint, reciprocal(self.part.margin)).like(y)


class ExactConditional(Exact):
    def inverter(self, part: Part) -> Inverter:
        return ConditionalInverter(part)

    def __call__(self, part: Any, query: Query, x: Array) -> Answer:
        """One pair at a time, so that its terms serve every step of a search."""
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows, given in part.by_pairs(x.size):
            for whole, values in zip(found, super().__call__(given, query, x[rows]), strict=True):
                whole[rows] = values
        return found._replace(poor=found.poor & ~np.isnan(part.x))
