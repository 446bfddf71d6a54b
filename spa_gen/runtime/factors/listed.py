"""A book of loans under one factor, whose totals are few enough to list.

Each row is at one of two amounts, and the factor only moves its chance. So the totals are listed
once, with where each row's two amounts take each total of the rows before it. Their masses are then
a convolution, for all values of the factor together. Shares come from running that backwards.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.factors.averaged import Average
from spa_gen.runtime.factors.rule import FIRST_EDGES, Given, Nodes, average, first_panels
from spa_gen.runtime.inversion.estimate import UNDERFLOW, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.parts.books import members_of
from spa_gen.runtime.parts.extent import coincide

_MOST_TOTALS, _MOST_WORK = 1 << 13, 1 << 18
"""Work limits: on the totals, and on those of all the rows' lists together."""
_MOST_TRIED = 1000
"""A work limit on the values of the factor at which the amounts are first checked."""
_RTOL, _STEEP = 1e-9, 700.0


class _Step(NamedTuple):
    """For each total so far: its index among the next ones, without and with the row's amount."""

    without: Array
    added: Array
    size: int


def listed_book(part: Average) -> ListedBook | None:
    sharing = part.sharing
    is_plain = len(sharing.pending) == 1 and not (sharing.blueprint.units or sharing.is_largest)
    if not (is_plain and 1 < sharing.count == sharing.rows < _MOST_TOTALS):
        return None
    members = members_of(part.middle)
    if members is None or not np.all(members.facts.density.empty):
        return None
    low, high, _, step = (each + np.zeros(members.rows) for each in members.facts.atoms)
    if not np.all(coincide(high - low, step, abs(low) + abs(high))):
        return None
    totals, steps, work = np.array([low.sum()]), [], 0
    for amount in step:
        both = np.r_[totals, totals + amount]
        order = np.argsort(both, kind="stable")
        is_new = np.diff(both[order], prepend=-np.inf) > 32 * EPS * np.maximum(
            abs(both[order]), -both.min()
        )
        index = np.empty(both.size, int)
        index[order] = np.cumsum(is_new) - 1
        steps.append(_Step(index[: totals.size], index[totals.size :], is_new.sum()))
        totals = both[order[is_new]]
        if totals.size > _MOST_TOTALS or (work := work + totals.size) > _MOST_WORK:
            return None
    book = ListedBook(part, totals, steps, low, step)
    tried = Nodes.of(part.factor, first_panels(part.factor, 1, FIRST_EDGES)).values.ravel()
    return None if np.isnan(book.chances(tried[:_MOST_TRIED])).any() else book


class ListedBook(Inverter):
    part: Average

    def __init__(
        self, part: Average, totals: Array, steps: list[_Step], lows: Array, amounts: Array
    ) -> None:
        super().__init__(part)
        self.totals, self.steps, self.lows, self.amounts = totals, steps, lows, amounts

    def chances(self, values: Array) -> Array:
        """Of each row's lesser and greater amount, with a value of the factor in each column.

        A steep tilt leaves one atom, with all its digits. They are NaN if the amounts have moved.
        """
        rows = np.repeat(np.arange(self.lows.size), values.size)
        each = self.part.sharing.apart().take(rows).given(np.tile(values, self.lows.size)).closed()
        low, amount = self.lows[rows], self.amounts[rows]
        tilts = np.array([[-_STEEP], [_STEEP]]) / np.where(amount > 0, amount, 1 + abs(low))
        both = np.exp(each.cgf(tilts) - tilts * [low, low + amount]) / (1 + (amount == 0))
        both = np.where(abs(both.sum(axis=0) - 1) < 1e-7, both, np.nan)
        return both.reshape(2, -1, values.size)

    def _convolved(self, chances: Array) -> Iterator[Array]:
        """The masses before the first row, and after each."""
        yield (masses := np.ones((1, chances.shape[-1])))
        for (without, added, size), other, chance in zip(self.steps, *chances, strict=True):
            spend(30 + 0.02 * masses.size)
            before, masses = masses, np.zeros((size, chance.size))
            masses[without] = before * other
            masses[added] += before * chance
            yield masses

    def _averaged(self, of_chances: Callable[[Array], Array], size: int, floor: Array) -> Estimate:
        """Of each line that the function gives, which is at most 1."""

        sizes = abs(self.lows) / np.where(self.amounts > 0, self.amounts, np.inf)
        rounding = _STEEP * EPS * (1 + 2 * sizes).sum()

        def function(owners: Array, at: Given, _: Array) -> Estimate:
            found = np.empty(owners.size)
            distinct, column = np.unique(at.values, return_inverse=True)
            for chunk in row_chunks(distinct.size, 1, 33):
                own = (column >= chunk.start) & (column < chunk.stop)
                found[own] = of_chances(self.chances(distinct[chunk]))[
                    owners[own], column[own] - chunk.start
                ]
            return Estimate.of(found, rounding * found)

        problems = self.part.problems(size, function, 1.0, is_bounded=True, rtol=_RTOL, floor=floor)
        return average(problems)[0]

    def _mean_of(self, weights: Array, goal: Goal) -> Estimate:
        """Of each line of weights on the totals."""
        unit = np.fmax(abs(weights).max(axis=1), 1e-300)

        def of_chances(chances: Array) -> Array:
            return (weights / unit[:, None]) @ self._masses(chances)

        floor = np.maximum(goal.floor - np.log(unit), UNDERFLOW + 60)
        return self._averaged(of_chances, unit.size, floor).times(unit)

    def _masses(self, chances: Array) -> Array:
        """Every question goes back to the same values of the factor."""
        known: dict[bytes, Array] = kept(self, "masses", dict)
        if (masses := known.get(key := chances.tobytes())) is None:
            if len(known) > 32:
                known.clear()
            masses = known[key] = deque(self._convolved(chances), 1)[0]
        return masses

    def ask(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        found = Estimate.unknown(x.size)
        for rows in row_chunks(x.size, self.totals.size, 1 << 21):
            found.put(
                rows, self._mean_of(_weights(kind, self.totals, x[rows, None]), pick(goal, rows))
            )
        return found

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        return self.ask(kind, x, goal)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return self.ask(None, x, goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return ZERO.like(x)

    def guess(self, p: Array, upper: Array) -> tuple[Array, Array]:
        (centre, spread), score = self.part.rough, np.where(upper, -1, 1) * ndtri(p)
        return centre + score * spread, spread / (1 + abs(score))

    def breaks(self, x: Array) -> tuple[Array, Array]:
        index = np.searchsorted(self.totals, x, "right")
        return np.r_[-np.inf, self.totals][index], np.r_[self.totals, np.inf][index]

    def shares(self, x: Array, worst: float) -> tuple[Array, Array]:
        """E[S_i over the worst outcomes], past the quantile x and on part of its atom."""
        kinds, goal = (Kind.ABOVE, None), Goal(_RTOL, np.log(_RTOL * worst))
        above, mass = (self.ask(kind, x, goal) for kind in kinds)
        tie = np.clip(np.nan_to_num((worst - above.number) / mass.number), 0, 1)
        past, on = (_weights(kind, self.totals, x) for kind in kinds)

        def of_chances(chances: Array) -> Array:
            """The chance of each row's greater amount, in those outcomes."""
            lists, taken = list(self._convolved(chances))[:-1], (past + tie * on)[:, None]
            found = np.empty(chances.shape[1:])
            for row in reversed(range(len(lists))):
                without, added = (taken[index] for index in self.steps[row][:2])
                found[row] = chances[1, row] * (lists[row] * added).sum(axis=0)
                taken = chances[0, row] * without + chances[1, row] * added
            return found

        found = self._averaged(of_chances, self.lows.size, goal.floor - 10)
        doubt = (above.uncertainty + mass.uncertainty) / worst * found.number
        return self.lows * worst + self.amounts * found.number, self.amounts * (
            found.uncertainty + doubt
        )


def _weights(kind: Kind | None, totals: Array, x: Array) -> Array:
    """What each total counts for."""
    reach = 32 * EPS * np.maximum(abs(x), -totals[0])
    match kind:
        case Kind.ABOVE | Kind.BELOW:
            return 1.0 * ((totals > x + reach) == (kind is Kind.ABOVE))
        case Kind.EXCESS:
            return np.maximum(totals - x, 0)
        case Kind.LIMITED:
            return np.minimum(totals, x)
    return 1.0 * ((abs(totals - x) <= reach) & (kind is None))
