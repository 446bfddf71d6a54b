"""The values of a model that is averaged over a factor: the means of its conditional values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from spa_gen.runtime.factors.averaged import Averaged, alike
from spa_gen.runtime.factors.books import GivenBook, Step, ask
from spa_gen.runtime.factors.levels import atoms_of
from spa_gen.runtime.factors.quantiles import quantiles_near, tail_means_near
from spa_gen.runtime.factors.rule import FIRST_EDGES, Panels, average
from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Part

_LEAST = -700.0
"""The log of the least value that the factor's range can resolve."""
_DIFFERENCE, _DIFFERENCE_RTOL = 2e-4, 2e-11
"""For a density from its tails: the step over the spread, and the tails' tolerance."""
_FINE_LATTICE, _MANY = 1e3, 20
"""Atoms look smooth with so many steps in the distance over which the tail changes, and rows."""


class Averaging(Inverter):
    """`choose` gives the inverter of the model once the factor is given."""

    part: Averaged

    def __init__(self, part: Averaged, choose: Callable[[Part], Inverter]) -> None:
        super().__init__(part)
        self.choose, self.books = choose, dict[float, GivenBook]()

    def take(self, rows: Any) -> Inverter:
        return Averaging(self.part.take(rows), self.choose) if self.part.rows else self

    @property
    def _is_outermost(self) -> bool:
        return all(value is None for value in self.part.sharing.values)

    @property
    def _rows(self) -> float:
        """Those that it adds up. A sum of distributions counts as one, but may hold books."""
        count = self.part.sharing.count
        return self.part.middle.structure.book_rows if count == 1 else count

    @cached
    def _step(self) -> Step | None:
        sharing = self.part.sharing
        has_one = sharing.count and not sharing.is_largest and not atoms_of(self.part.factor)
        return Step(self.part) if has_one else None

    def given(
        self, kind: Kind | None, owners: Array, values: Array, x: Array, goal: Goal
    ) -> Estimate:
        """At each point, given its own value of the factor."""
        if not self.part.sharing.count:
            return self.part.given(
                owners, values, lambda part, _: ask(self.choose(part), kind, x, goal)
            )
        found = Estimate.unknown(x.size)
        for value, own in alike(values):  # Their steps are too short to gain from threads.
            if value not in self.books:
                self.books[value] = GivenBook(self.part.sharing.given(value), self.choose)
            put(found, own, self.books[value].value(kind, x[own], pick(goal, own)))
        return found

    def averaged(
        self, kind: Kind | None, x: Array, goal: Goal, start: Panels | None = None
    ) -> tuple[Estimate, Panels]:
        def function(owners: Array, values: Array, floors: Array) -> Estimate:
            return self.given(kind, owners, values, x[owners], Goal(goal.rtol / 5, floors))

        pole = kind.pole if kind else 1
        unit = 1.0 if pole == 1 else self.part.rough[1] ** (pole - 1)
        floor = filled(goal.floor if goal.in_logs else np.maximum(goal.floor, _LEAST), x)
        problems = self.part.problems(
            x.size, function, unit, is_bounded=pole == 1, rtol=goal.rtol * 0.9, floor=floor
        )
        found, panels = average(
            problems, start or (self._step.edges_for(x) if self._step else FIRST_EDGES)
        )
        is_nil = (found.scale + np.log(abs(found.value) + found.error) < _LEAST) & (
            not goal.in_logs
        )
        return found.unless(is_nil & (found.value == 0), ZERO), panels

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        may_be_infinite = kind is Kind.EXCESS and self._is_outermost
        if not (may_be_infinite and np.any(is_infinite := self.part.facts.tail_index[1] <= 1)):
            return self.averaged(kind, x, goal)[0]
        found = Estimate(0.0, np.inf).like(x)
        if (rows := np.flatnonzero(~is_infinite & np.ones(x.size, bool))).size:
            found.put(rows, self.take(rows).value(kind, x[rows], pick(goal, rows)))
        return found

    def _peaked(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        """A narrow peak could lie between the nodes, but it shows as a step in the tail."""
        found, is_upper = Estimate.unknown(x.size), x > self.part.rough[0]
        for tail, side in ((Kind.ABOVE, is_upper), (Kind.BELOW, ~is_upper)):
            if (rows := np.flatnonzero(side)).size:
                own: Any = self.take(rows)
                of_tail = Goal(max(goal.rtol, 1e-7), pick(goal.floor, rows) - 7 * bool(kind))
                if kind:
                    of_tail = of_tail._replace(floor=of_tail.floor + np.log(own.part.rough[1]))
                panels = own.averaged(tail, x[rows], of_tail)[1]
                found.put(rows, own.averaged(kind, x[rows], pick(goal, rows), panels)[0])
        return found

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        found, may_be_atom = ZERO.like(x), np.ones(x.size, bool)
        if self._is_outermost:
            atoms = self.part.facts.atoms
            may_be_atom = ~atoms.empty & (np.isnan(atoms.step) | atoms.locate(x)[1])
        if (rows := np.flatnonzero(may_be_atom)).size:
            own: Any = self.take(rows)
            found.put(rows, own._peaked(None, x[rows], pick(goal, rows)))
        return found

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        if self._is_outermost and self.part.moves_atoms:
            return self._from_tails(x)
        return self._peaked(Kind.DENSITY, x, goal)

    def _from_tails(self, x: Array) -> Estimate:
        """Atoms that move with the factor add a density that no conditional one shows."""
        (low, high), (centre, spread) = self.part.facts.support[:2], self.part.rough
        step = _DIFFERENCE * np.minimum(spread, np.minimum(x - low, high - x))
        rows, moves = np.tile(np.arange(x.size), 4), np.outer([-1, 1, -2, 2], step)
        upper = (x > centre)[rows]
        tails = self.take(rows).tail((x + moves).ravel(), upper, Goal(_DIFFERENCE_RTOL))
        values, errors = (each.reshape(4, -1) for each in (tails.number, tails.uncertainty))
        near, far = abs(values[::2] - values[1::2]) / (2 * moves[1::2])
        return Estimate.of((4 * near - far) / 3, abs(near - far) + errors.sum(axis=0) / step).like(
            x
        )

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Any:
        """A large book's search must stay near one step, whose inversions it then uses again."""
        if self._step is None or self._rows < 2:
            return None
        guess, scale = self._step.quantiles(p, upper)
        if worst is None:
            return quantiles_near(self, p, upper, guess, scale, rtol)
        facts = self.part.facts
        is_lumpy = np.any(scale < _FINE_LATTICE * facts.atoms.step) or self._rows < _MANY
        if is_lumpy and facts.density.empty:
            return None
        return tail_means_near(self, worst, guess, scale, rtol)
