"""method="exact" for a conditional: the joint value over the marginal one."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.law import Law, complement
from spa_gen.runtime.exact.laws import quantiles_of
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.methods.exact import Exact, _answer
from spa_gen.runtime.pairs.functionals import MASS, Functional, product, reciprocal
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.routes import exact_value
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.query import Answer, Query


class ConditionalLaw(Law):
    part: Given

    @cached_property
    def atoms(self) -> Piece:
        """Knowing X may give any atom all the weight, so a quantile must not pass one over."""
        return Piece(Point(0.0), atomic=True)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self._ratio(MASS, x, goal)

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
    def law(self, part: Part) -> Law:
        return ConditionalLaw(part)

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        """One pair at a time, so that its terms serve every step of a search."""
        assert isinstance(part, Given)
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows, given in part.by_pairs(x.size):
            for whole, values in zip(found, super().__call__(given, query, x[rows]), strict=True):
                whole[rows] = values
        return found

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        law, goal = self.law(part), self._goal(part, log)
        if not log:
            found = _answer(law.tail(x, upper, goal), goal)
            return found._replace(value=np.minimum(found.value, 1))
        small, is_upper = law.smaller_tail(x, goal)
        direct, other = _answer(small, goal), is_upper != upper
        rest = complement(small)
        return Answer(
            np.where(other, np.log1p(-np.clip(small.number, 0, 1)), direct.value),
            np.where(other, small.uncertainty / rest.number, direct.error),
            np.where(other, ~self._goal(part).met(small), direct.poor),
        )

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        law, goal = self.law(part), self._goal(part, log)
        return _answer(law.mass_at(x, goal) if atomic else law.density_at(x, goal), goal)

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        found = quantiles_of(self.law(part), q, upper, self._goal(part).rtol)
        return Answer(found.x, found.error, ~found.met)

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        goal = self._goal(part)
        estimate = self.law(part).value(Kind.EXCESS if excess else Kind.LIMITED, x, goal)
        if excess:
            return _answer(estimate, goal)
        # A mean of both signs can be zero, and then only its absolute error means anything.
        floor = np.log(1e3 * EPS * part.bulk[1] * (part.facts.support.low < 0))
        return Answer(
            estimate.number,
            estimate.uncertainty,
            ~goal._replace(floor=np.fmax(floor, goal.floor)).met(estimate),
        )
