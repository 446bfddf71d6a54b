"""Y given X, as a part with any number of rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.arrays import Array, filled, pick
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.terms import TooManyTerms
from spa_gen.runtime.pairs.by_counts.posterior import limits, posteriors
from spa_gen.runtime.pairs.by_transform.section import law_of_section
from spa_gen.runtime.pairs.functionals import MASS, Functional, Question
from spa_gen.runtime.pairs.parts import DIFFERENCE, Y, is_dependent, marginal, tolerance_of
from spa_gen.runtime.pairs.routes import counts_are_cheaper, margin_at
from spa_gen.runtime.parts.base import Facts, Generator, Part

_LEVEL_FOR_DRAWS = 3


@dataclass(frozen=True, eq=False)
class Given(Part):
    """`margin` is X's mass at x in the rows that are `on_atom`, and its density in the others.

    Its facts are those of Y alone, which cost nothing and hold at every x. `ends` knows more.
    """

    pair: Part
    x: Array
    on_atom: Array
    margin: Estimate

    @classmethod
    def of(cls, pair: Part, x: Array) -> Given:
        """The margin is zero where x is impossible."""
        margin = Estimate(-np.inf, 0.0).like(x)
        on_atom, rows = np.zeros(x.size, bool), np.flatnonzero(np.isfinite(x))
        if rows.size:
            margin.put(rows, margin_at(pair.take(rows), MASS, x[rows]))
            on_atom = margin.log > -np.inf
        if (rows := rows[~on_atom[rows]]).size:
            margin.put(rows, margin_at(pair.take(rows), Kind.DENSITY, x[rows]))
        return cls(pair, x, on_atom, margin)

    @property
    def tolerance(self) -> float:
        return tolerance_of(self.pair)

    @property
    def noise(self) -> float:
        return self.tolerance

    def by_pairs(self, size: int) -> Iterator[tuple[Array, Given]]:
        """The rows, in groups whose pair has one row."""
        if not self.pair.rows:
            yield np.arange(size), self
            return
        for rows in self.pair.alike_rows():
            yield rows, replace(self.take(rows), pair=self.pair.take(rows[0]))

    def questions(self, size: int) -> Iterator[tuple[Array, Part, Question]]:
        """Groups of rows that share a pair and a functional of X. Rows with NaN are left out."""
        functionals: tuple[Functional, ...] = (Kind.DENSITY, MASS)
        for rows, given in self.by_pairs(size):
            x, log_margin = filled(given.x, rows), filled(given.margin.log, rows)
            for of_x in functionals:
                chosen = np.flatnonzero((given.on_atom == (of_x == MASS)) & ~np.isnan(x))
                if chosen.size:
                    yield rows[chosen], given.pair, Question(of_x, x[chosen], log_margin[chosen])

    def _for_rows(self, values: Array) -> Array:
        return values if self.rows else values[..., 0]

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

    @cached_property
    def _limits(self) -> Array:
        """Down the first axis: the two ends of the support, and the two tail indices."""
        found = np.full((4, self.rows or 1), np.nan)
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

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        """Also sets `memory["rough"]` to the rows that missed the tolerance."""
        found = np.full((order + 1, self.rows or 1), np.nan)
        for rows, pair, question in self.questions(found.shape[1]):
            found[:, rows] = _cumulants(pair, question, order, filled(pick(unit, rows), rows))
        self.memory["rough"] = found[0] > self.tolerance
        return list(self._for_rows(found[1:]))

    def draw(self, rng: Generator, copies: Array) -> Array:
        draws = np.full(copies.size, np.nan)
        for rows, pair, question in self.questions(copies.size):
            _, distinct, owners = np.unique(question.x, return_index=True, return_inverse=True)
            draws[rows] = _draws(pair, pick(question, distinct), owners, rng)
        return np.clip(draws, *self.facts.support[:2])


def _section(pair: Part, of_x: Functional, x: float) -> Part:
    if (law := law_of_section(pair, of_x, x)) is None:
        raise MethodError(f"The pair's transform cannot be inverted at the given value {x:g}.")
    return law.part


def _cumulants(pair: Part, question: Question, order: int, unit: Array) -> Array:
    """Down the first axis: the relative error, and then each cumulant."""
    tolerance = tolerance_of(pair)
    found = np.full((order + 1, unit.size), np.nan)
    found[0] = np.inf

    def by_counts(rows: Array) -> None:
        with suppress(TooManyTerms):
            for chunk, posterior in posteriors(pair, pick(question, rows), tolerance):
                chosen = rows[chunk]
                found[:, chosen] = posterior.error, *posterior.cumulants(order, unit[chosen])

    def by_transform(rows: Array) -> None:
        for row in rows:
            if (law := law_of_section(pair, question.of_x, question.x[row])) is not None:
                values = law.part.cumulants(order, unit[row])
                if np.isfinite(values).all() and law.part.noise < found[0, row]:
                    found[:, row] = law.part.noise, *values

    routes = [by_counts, by_transform]
    for route in routes if counts_are_cheaper(pair, question, Goal(tolerance)) else routes[::-1]:
        if (rows := np.flatnonzero(~(found[0] <= tolerance))).size:
            route(rows)
    return found


def _draws(pair: Part, question: Question, owners: Array, rng: Generator) -> Array:
    """One draw for each of the `owners`, which are points of the question."""
    draws = np.empty(owners.size)
    try:
        for chunk, posterior in posteriors(pair, question, 1e-5, _LEVEL_FOR_DRAWS):
            rows = np.flatnonzero((owners >= chunk.start) & (owners < chunk.stop))
            draws[rows] = posterior.draws(rng, owners[rows] - chunk.start)
    except TooManyTerms:
        for point, x in enumerate(question.x):
            rows = np.flatnonzero(owners == point)
            draws[rows] = _section(pair, question.of_x, x).draw(rng, np.ones(rows.size))
    return draws
