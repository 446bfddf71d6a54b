"""Y given X, as a part with any number of rows.

Its moments, range and draws come from the series over the claim counts, or from inverting the
pair's transform at x where the series is too long.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.inversion.inverters.choose import require_light_tail
from spa_gen.runtime.inversion.quantiles.solve import quantiles_at
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.pairs.by_counts.posterior import limits, posteriors
from spa_gen.runtime.pairs.by_transform.section import inverter_of_section
from spa_gen.runtime.pairs.functionals import (
    MASS,
    Functional,
    Question,
    margin_at,
    product,
    reciprocal,
)
from spa_gen.runtime.pairs.parts import DIFFERENCE, X, Y, is_dependent, marginal, pair_tolerance
from spa_gen.runtime.pairs.routes import counts_are_cheaper, exact_value
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.rows import alike_rows
from spa_gen.runtime.parts.structure import Structure

_LEVEL_FOR_DRAWS, _RTOL_FOR_DRAWS = 3, 1e-5
"""A draw is spread evenly over its quadrature node's width, so the nodes must be fine. It would
take some 1e10 draws to detect the tolerance."""


@dataclass(frozen=True, eq=False)
class Given(SelfSolving):
    """Its facts start from those of Y alone, which cost nothing and hold at every x.

    `ends` gives the narrower range that Y has at this x.
    """

    pair: Part
    x: Array
    on_atom: Array

    @classmethod
    def of(cls, pair: Part, x: Array) -> Given:
        atoms, on_atom = marginal(pair, X).facts.atoms, np.zeros(x.size, bool)
        candidates = np.isfinite(x) & ~atoms.empty & (atoms.locate(x)[1] | np.isnan(atoms.step))
        if (rows := np.flatnonzero(candidates)).size:
            on_atom[rows] = margin_at(pair.take(rows), MASS, x[rows]).log > -np.inf
        return cls(pair, x, on_atom)

    def _structure(self, inherited: Structure) -> Structure:
        own = pair_tolerance(self.pair)
        return Structure(own, own, inherited.left_out, has_transform=False, is_analytic=False)

    def inverter(self) -> Inverter:
        require_light_tail(marginal(self.pair, Y))
        return ConditionalInverter(self)

    @property
    def given(self) -> Given:
        """Itself, so that it can stand in for a part that wraps a conditional."""
        return self

    @cached
    def margin(self) -> Estimate:
        """X's mass at x in the rows that are on an atom, and its density in the others."""
        x = np.atleast_1d(self.x)
        margin = Estimate.unknown(x.size)
        for of_x, rows in self._by_functional(x):
            margin.put(rows, margin_at(self.pair.take(rows), of_x, x[rows]))
        return margin

    def _by_functional(self, x: Array) -> Iterator[tuple[Functional, Array]]:
        """The rows on an atom, and the others. Rows with NaN are left out."""
        functionals: tuple[Functional, ...] = (Kind.DENSITY, MASS)
        for of_x in functionals:
            if (rows := np.flatnonzero((self.on_atom == (of_x == MASS)) & ~np.isnan(x))).size:
                yield of_x, rows

    def by_pairs(self, size: int) -> Iterator[tuple[Array, Given]]:
        """The rows, in groups whose pair has one row."""
        if not self.pair.rows:
            yield np.arange(size), self
            return
        for rows in alike_rows(self.pair):
            own = rows if np.ptp(self.x[rows]) else rows[0]
            yield rows, Given(self.pair.take(rows[0]), self.x[own], self.on_atom[own])

    def questions(self, size: int) -> Iterator[tuple[Array, Part, Question]]:
        """Groups of rows that share a pair and a functional of X."""
        x, log_margin = (filled(each, np.empty(size)) for each in (self.x, self.margin.log))
        for group, given in self.by_pairs(size):
            for of_x, chosen in given._by_functional(x[group]):
                rows = group[chosen]
                yield rows, given.pair, Question(of_x, x[rows], log_margin[rows])

    def _for_rows(self, values: Array) -> Array:
        return values if np.ndim(self.x) else values[..., 0]

    def _facts(self) -> Facts:
        facts = marginal(self.pair, Y).facts
        if is_dependent(self.pair):
            support = facts.support
            gained = marginal(self.pair, DIFFERENCE).facts.atoms.affine(1.0, self.x)
            low, high = np.maximum(gained.low, support.low), np.minimum(gained.high, support.high)
            gained = gained._replace(low=low, high=high).unless(~(low <= high) | self.on_atom)
            facts = facts._replace(atoms=facts.atoms.union(gained))
        if np.any(np.minimum(*facts.tail_index) < np.inf):
            facts = facts._replace(tail_index=tuple(self._limits[2:]))
        return facts

    @cached
    def _limits(self) -> Array:
        """Down the first axis: the two ends of the support, and the two tail indices."""
        found = np.full((4, np.size(self.x)), np.nan)
        for rows, pair, question in self.questions(found.shape[1]):
            try:
                found[:, rows] = limits(pair, question)
            except TooManyTerms:
                for row, x in zip(rows, question.x, strict=True):
                    facts = _section(pair, question.of_x, x).facts
                    found[:, row] = *facts.support[:2], *facts.tail_index
        return self._for_rows(found)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The least and greatest values of Y at this x."""
        return self._limits[0], self._limits[1]

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        found = np.full((order + 1, np.size(self.x)), np.nan)
        for rows, pair, question in self.questions(found.shape[1]):
            found[:, rows] = _cumulants(pair, question, order, filled(pick(unit, rows), rows))
        relative, *values = self._for_rows(found)
        spread = np.sqrt(values[1]) if order > 1 else 0.0
        return [
            Measured(value, relative * np.fmax(abs(value), spread**power * (power > 2)))
            for power, value in enumerate(values, 1)
        ]

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws = np.full(copies.size, np.nan)
        for rows, pair, question in self.questions(copies.size):
            _, distinct, owners = np.unique(question.x, return_index=True, return_inverse=True)
            draws[rows] = _draws(pair, pick(question, distinct), owners, rng)
        return np.clip(draws, *self.facts.support[:2])


def _section(pair: Part, of_x: Functional, x: float) -> Part:
    if (inverter := inverter_of_section(pair, of_x, x)) is None:
        raise MethodError(f"The pair's transform cannot be inverted at the given value {x:g}.")
    return inverter.part


def _cumulants(pair: Part, question: Question, order: int, unit: Array) -> Array:
    """Down the first axis: the relative error, and then each cumulant."""
    tolerance = pair_tolerance(pair)
    found = np.full((order + 1, unit.size), np.nan)
    found[0] = np.inf

    def by_counts(rows: Array) -> None:
        with suppress(TooManyTerms):
            for chunk, posterior in posteriors(pair, pick(question, rows), tolerance):
                chosen = rows[chunk]
                found[:, chosen] = posterior.error, *posterior.cumulants(order, unit[chosen])

    def by_transform(rows: Array) -> None:
        for row in rows:
            if (inverter := inverter_of_section(pair, question.of_x, question.x[row])) is not None:
                values = inverter.part.cumulants(order, unit[row])
                if np.isfinite(values).all() and inverter.part.structure.noise < found[0, row]:
                    found[:, row] = inverter.part.structure.noise, *values

    routes = [by_counts, by_transform]
    for route in routes if counts_are_cheaper(pair, question, Goal(tolerance)) else routes[::-1]:
        if (rows := np.flatnonzero(~(found[0] <= tolerance))).size:
            route(rows)
    return found


def _draws(pair: Part, question: Question, owners: Array, rng: Generator) -> Array:
    """One draw for each of the `owners`, which are points of the question."""
    draws = np.empty(owners.size)
    try:
        for chunk, posterior in posteriors(pair, question, _RTOL_FOR_DRAWS, _LEVEL_FOR_DRAWS):
            rows = np.flatnonzero((owners >= chunk.start) & (owners < chunk.stop))
            draws[rows] = posterior.draws(rng, owners[rows] - chunk.start)
    except TooManyTerms:
        for point, x in enumerate(question.x):
            rows = np.flatnonzero(owners == point)
            draws[rows] = _section(pair, question.of_x, x).draw(rng, np.ones(rows.size))
    return draws


class ConditionalInverter(Inverter):
    """The joint value over the marginal one."""

    part: Given
    fallback = None

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Any:
        """One pair at a time, so that its terms serve every step of a search."""
        if worst is not None or not self.part.pair.rows:
            return None
        found, target = Answer.unknown(p.size), Target(p, upper, np.spacing(p) / 2)
        for rows, given in self.part.by_pairs(p.size):
            put(found, rows, quantiles_at(given.inverter(), pick(target, rows), rtol))
        return found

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
