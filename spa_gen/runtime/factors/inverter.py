"""The values of a model that is averaged over a factor: the means of its conditional values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from spa_gen.conditions import MOST_INTEGRATED
from spa_gen.errors import MethodError
from spa_gen.runtime.factors.averaged import Average
from spa_gen.runtime.factors.given_books import GivenBooks
from spa_gen.runtime.factors.levels import atoms_of
from spa_gen.runtime.factors.listed import listed_book
from spa_gen.runtime.factors.rule import FIRST_EDGES, Given, Panels, average
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.factors.step import Step
from spa_gen.runtime.factors.tail_means import tail_means_by_search, tail_means_near
from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.choose import inverter_of, require_light_tail
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.scenarios.inverter import ByScenarios

_LEAST = -700.0
"""The log of the least value that the factor's range can resolve."""
_DIFFERENCE, _DIFFERENCE_RTOL = 4e-4, 2e-11
"""For a density from its tails: the step over the spread, and the tails' tolerance."""
_FINE_LATTICE, _MANY = 1e3, 20
"""Atoms look smooth with so many steps in the distance over which the tail changes, and rows."""

_FEW_TABULATED_ROWS, _SHORT_LATTICE = 12, 100
"""The last is in steps to a standard deviation."""
_MOST_GUESSED = 256
"""A memory limit on the points whose tails are guessed."""


def part_of(sharing: Sharing) -> Part:
    return Averaged(sharing) if sharing.pending else sharing.closed()


class Averaged(Average):
    """An average, with the way to its exact values."""

    def inverter(self) -> Inverter:
        if not self.sharing.is_largest:
            require_light_tail(self.take(slice(1)).middle)
        if self.has_many_factors:
            return ByScenarios(self, lambda part: part.scheme)
        return kept(self, "inverter", lambda: averaging(self, exact_given))


def exact_given(part: Part) -> Inverter:
    return inverter_of(part, for_shares=bool(part.structure.book_rows))


def averaging(part: Part, of_given: Callable[[Part], Inverter]) -> Inverter:
    """Over each factor in turn. `of_given` has the inverter of the model once all are given."""
    if not isinstance(part, Average):
        return of_given(part)
    if part.has_many_factors:
        raise MethodError(
            f"This approximation averages over at most {MOST_INTEGRATED} factors that are not "
            "linear. Use method='exact'."
        )
    if of_given is exact_given and (listed := listed_book(part)):
        return listed
    own = part.written_out if _is_small_book(part) else part
    return Averaging(own, partial(averaging, of_given=of_given))


class Averaging(Inverter):
    """`choose` gives the inverter of the model once the factor is given."""

    part: Average

    def __init__(self, part: Average, choose: Callable[[Part], Inverter]) -> None:
        super().__init__(part)
        self.choose = choose

    def take(self, rows: Any) -> Inverter:
        return Averaging(self.part.take(rows), self.choose) if self.part.rows else self

    @property
    def starts_afresh(self) -> bool:
        return not self.part.sharing.count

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

    @cached
    def books(self) -> GivenBooks:
        return GivenBooks(self.part, self.choose, self._step)

    def given(self, kind: Kind | None, owners: Array, at: Given, x: Array, goal: Goal) -> Estimate:
        """At each point, given its own value of the factor."""
        whole, sharing = self.part, self.part.sharing
        if sharing.count and not sharing.stacks_values:
            return self.books.ask(kind, at, x, goal)
        if sharing.count and kind is not Kind.LIMITED:
            whole = Averaged(sharing.reaching(x.min()))
        return whole.given(
            owners,
            at.values,
            lambda part, own: self.choose(part).ask(kind, x[own], pick(goal, own)),
        )

    def averaged(
        self, kind: Kind | None, x: Array, goal: Goal, start: Panels | None = None
    ) -> tuple[Estimate, Panels]:
        def function(owners: Array, at: Given, floors: Array) -> Estimate:
            return self.given(kind, owners, at, x[owners], Goal(goal.rtol / 5, floors))

        pole = kind.pole if kind else 1
        unit = 1.0 if pole == 1 else self.part.rough[1] ** (pole - 1)
        floor = filled(goal.floor if goal.in_logs else np.maximum(goal.floor, _LEAST), x)
        problems = self.part.problems(
            x.size, function, unit, is_bounded=pole == 1, rtol=goal.rtol * 0.9, floor=floor
        )
        if self._step and kind and kind.pole and x.size <= _MOST_GUESSED:
            # Most nodes do far better than they are asked to, so it pays to hope for too much.
            hope = np.fmax(self._step.tails(x) * (3 if pole == 1 else 1), problems.hope)
            problems = problems._replace(hope=hope)
        found, panels = average(
            problems,
            start
            or (
                self._step.edges_for(x, pole == 1 and goal.rtol < 1e-5)
                if self._step
                else FIRST_EDGES
            ),
        )
        is_nil = (found.scale + np.log(abs(found.value) + found.error) < _LEAST) & (
            not goal.in_logs
        )
        return found.unless(is_nil & (found.value == 0), ZERO), panels

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        may_be_infinite = kind is Kind.EXCESS and self.part.is_outermost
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
        if self.part.is_outermost:
            atoms = self.part.facts.atoms
            may_be_atom = ~atoms.empty & (np.isnan(atoms.step) | atoms.locate(x)[1])
        if (rows := np.flatnonzero(may_be_atom)).size:
            own: Any = self.take(rows)
            found.put(rows, own._peaked(None, x[rows], pick(goal, rows)))
        return found

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        if self.part.is_outermost and self.part.moves_atoms:
            return self._from_tails(x)
        return self._peaked(Kind.DENSITY, x, goal)

    def _from_tails(self, x: Array) -> Estimate:
        """Atoms that move with the factor add a density that no conditional one shows.

        It is Newton's series of forward differences, and so at a jump is the limit from the right.
        """
        (low, high), (centre, spread) = self.part.facts.support[:2], self.part.rough
        room = np.minimum(np.where(x > low, x - low, np.inf), high - x)
        step, rows = _DIFFERENCE * np.minimum(spread, room), np.tile(np.arange(x.size), 5)
        points, upper = x + np.outer(np.arange(5), step), x > centre
        tails = self.take(rows).tail(points.ravel(), upper[rows], Goal(_DIFFERENCE_RTOL))
        values, errors = (each.reshape(5, -1) for each in (tails.number, tails.uncertainty))
        terms = np.array([np.diff(values, k, axis=0)[0] / k for k in range(1, 5)])
        slope = np.where(upper, -1, 1) * (terms[0] - terms[1] + terms[2])
        error = abs(terms[2:]).sum(axis=0) + 7 * errors.max(axis=0)
        return Estimate.of(np.maximum(slope, 0) / step, error / step).like(x)

    def breaks(self, x: Array) -> tuple[Array, Array]:
        """A largest claim's atoms are those at any one value of a factor that moves none."""
        if self.part.sharing.is_largest and not (self.part.rows or self.part.moves_atoms):
            return self.choose(self.part.middle).breaks(x)
        return super().breaks(x)

    def guess(self, p: Array, upper: Array) -> tuple[Array, Array]:
        """A large book's search must stay near one step, whose inversions it then uses again."""
        if self._step and self._rows > 1:
            return self._step.quantiles(p, upper)
        (centre, spread), score = self.part.rough, np.where(upper, -1, 1) * ndtri(p)
        x, scale = centre + score * spread, spread / (1 + abs(score))
        if not self.part.sharing.count and self.part.middle.structure.is_tabulated:
            return self._guess_from_middle(p, upper, x, scale)
        return x, scale

    def guess_log_mass(self) -> Array:
        if self._step and self._rows > 1:
            return np.log(self._step.mass_at(self.part.facts.support.low))
        return self.choose(self.part.middle).guess_log_mass()

    def _guess_from_middle(self, p: Array, upper: Array, x: Array, scale: Array) -> Any:
        """Skewed totals are far from normal, so only the factor's effect is taken from x."""
        middle, twice = self.part.middle, np.tile(np.arange(p.size), 2)
        found = self.choose(middle.take(twice)).quantiles(np.r_[p, p / 1.1], upper[twice], 1e-3)
        if found is None:
            return x, scale
        (near, further), (centre, spread) = found.value.reshape(2, -1), middle.bulk
        moved = x - (centre + np.where(upper, -1, 1) * ndtri(p) * spread)
        is_known = abs(further - near) > 1e-9 * abs(near)  # Else both are on an atom.
        return (
            np.where(is_known, near + moved, np.where(near > 0, near, x)),
            np.where(is_known, abs(further - near) / np.log(1.1), scale),
        )

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Any:
        if worst is None:
            return None
        if self._step is None or self._rows < 2:
            is_dear = self.part.middle.structure.is_tabulated and not self.part.sharing.is_largest
            return tail_means_by_search(self, p, upper, worst, rtol) if is_dear else None
        (guess, scale), facts = self.guess(p, upper), self.part.facts
        is_lumpy = np.any(scale < _FINE_LATTICE * facts.atoms.step) or self._rows < _MANY
        if is_lumpy and facts.density.empty:
            return None
        return tail_means_near(self, worst, guess, scale, rtol)


def _is_small_book(part: Average) -> bool:
    """Whether one inversion for all values of the factor, row by row, beats one for each value."""
    count = part.sharing.count
    if not part.has_few_rows:
        return False
    if part.middle.facts.density.empty:
        return bool(part.rough[1] < _SHORT_LATTICE * part.middle.facts.atoms.step)
    return count <= _FEW_TABULATED_ROWS or not part.middle.structure.is_tabulated
