"""The likeliest outcomes of a book whose rows have atoms on no short lattice, such as a few loans.

An outcome is the likeliest one with some rows changed. Each change multiplies its chance by a
ratio. With the changes sorted by that ratio, the outcomes above a given chance form a tree, which
grows a generation at a time. The rows are split in two halves, whose lists meet in the middle.

If most rows are on one short lattice, as round amounts are, those make one half. An FFT lists it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.listed import Listed, lattice_near, of_atoms, on_lattice
from spa_gen.runtime.inversion.series.plan import Plan
from spa_gen.runtime.inversion.series.scan import ROUND_NUMBERS
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.total import Total

_VALUES, _MOST_ROWS = 32, 1 << 16
"""Work limits: on the atoms of one row, and on the rows."""
_LEAST = 1e-12
"""A smaller share of a row's tilted mass could be a rounding, which a tilt would magnify."""
DEEPEST = 46.0
"""An outcome that is rarer than the likeliest by this much, in logs, is never listed."""


class Changes(NamedTuple):
    """Each moves a row's value by `move`, and lowers the log chance, once tilted, by `cost`."""

    row: Array
    move: Array
    cost: Array


class Generation(NamedTuple):
    parent: Array
    change: Array
    move: Array
    cost: Array


class Half(NamedTuple):
    """The outcomes of half of the rows. `order` sorts those of all generations by their places."""

    changes: Changes
    generations: list[Generation]
    order: Array
    listed: Listed

    @classmethod
    def of_list(cls, listed: Listed) -> Half:
        """One that does not say which rows have moved."""
        order = np.arange(len(listed.places))
        return cls(Changes(*np.empty((3, 0))), [Generation(order, *[None] * 3)], order, listed)

    def moves_by_row(self, weights: Array, rows: int) -> Array:
        """For each row, the sum over the sorted outcomes of a weight times that row's move."""
        flat, moves = np.empty(weights.size), np.zeros(rows)
        flat[self.order] = weights
        own = np.split(flat, np.cumsum([each.parent.size for each in self.generations])[:-1])
        for index in range(len(own) - 1, 0, -1):  # An outcome passes its weight up to its parent.
            parent, change = self.generations[index][:2]
            moves += np.bincount(
                self.changes.row[change], own[index] * self.changes.move[change], rows
            )
            own[index - 1] += np.bincount(parent, own[index], own[index - 1].size)
        return moves


class RoundRows(NamedTuple):
    """Rows whose amounts are multiples of one step, with their total as points, and its atoms."""

    indices: Array
    step: Array
    points: Part
    listed: Listed


class Outcomes(NamedTuple):
    """`usual` is each row's value in the likeliest outcome. Items are the rows' summands."""

    halves: tuple[Half, Half]
    usual: Array
    row_of_item: Array
    round_rows: RoundRows | None = None
    """If they are the first half."""

    @property
    def listed(self) -> Listed:
        shorter, longer = sorted((each.listed for each in self.halves), key=lambda e: e.places.size)
        return replace(longer, partner=shorter)

    def in_tail(self, places: Array, others: Listed, x: Array, tie: Array) -> Array:
        """The others' mass that takes each place past x, and the share `tie` of that at x."""
        reach = self.listed.reach(x)
        past, at = (
            others.own_share(kind, x - places, reach) for kind in (Kind.ABOVE, Kind.DENSITY)
        )
        return past + tie * at

    def by_row(self, function: Callable[[Array, Listed], Array]) -> Array:
        """Each row's mean of its value times each line of a function of the total.

        `function(places, others)` is for one half's places, summed over the other half's outcomes.
        """
        means = []
        for own, other in (self.halves, self.halves[::-1]):
            for weights in (
                function(own.listed.places[:, 0], other.listed) * own.listed.masses[:, 0]
            ):
                of_items = own.moves_by_row(weights, self.row_of_item.size)
                moves = np.bincount(self.row_of_item, of_items, self.usual.size)
                means.append(moves + self.usual * weights.sum() / 2)
        return np.reshape(means, (2, -1, self.usual.size)).sum(axis=0)


def round_rows_of(members: Part, resolution: Resolution, plan: Plan, most: int) -> RoundRows | None:
    """The most rows that share a lattice with at most so many steps in a period."""
    amounts = members.facts.atoms.step + np.zeros(members.rows)
    distinct, counts = np.unique(amounts, return_counts=True)
    steps = np.r_[ROUND_NUMBERS, distinct[counts.argmax()] / np.arange(1, 11)]
    steps = -np.sort(-steps[(steps * most > plan.period) & (steps < plan.period)])
    ratios = distinct / steps[:, None]
    fits = abs(ratios - np.rint(ratios)) <= 4 * EPS * ratios
    if not (steps.size and members.rows / 2 <= (fitting := fits @ counts).max() < members.rows):
        return None
    indices = np.flatnonzero(np.isin(amounts, distinct[fits[fitting.argmax()]]))
    total, step = Total(members.take(indices)), steps[[fitting.argmax()]]
    points = replace(resolution, recalls={}).applied(total)
    listed = lattice_near(of_atoms(points), total.facts.atoms, plan, step, np.True_)
    return RoundRows(indices, step, points, listed)


def likeliest(
    members: Part, resolution: Resolution, tilt: float, most: int, rounds: RoundRows | None
) -> Outcomes | None:
    """At most so many in each half. None if a row's own atoms are on no short lattice."""
    others = np.delete(np.arange(members.rows), rounds.indices if rounds else [])
    if others.size > _MOST_ROWS:
        return None
    lines, shifts = resolution.batches_of(members.take(others) if rounds else members)
    rows, lists = [], list[tuple[Array, Array]]()
    for line in lines:
        stream = Streamed(
            line.rows, replace(resolution, atoms_only=True, frequency=0.0, work=[]).for_batch(line)
        )
        lists += stream.each_chunk(partial(_own_atoms, tilt), _VALUES)
        rows.append(others[line.indices])
    places, masses = (np.concatenate(each, axis=1) for each in zip(*lists, strict=True))
    logs, items = np.log(np.fmax(masses, 0)) + tilt * places, np.arange(masses.shape[1])
    mode = np.fmax(logs, -np.inf).argmax(axis=0)
    costs, usual = logs[mode, items] - logs, places[mode, items]
    if not np.all(costs[-1] > 5):
        return None
    costs[mode, items] = np.inf

    def half_of(own: Array, shift: float) -> Half:
        value, column = np.nonzero(costs[:, own] < DEEPEST)
        item = own[column]
        changes = Changes(item, places[value, item] - usual[item], costs[value, item])
        changes = pick(changes, np.argsort(changes.cost, kind="stable"))
        start = usual[own].sum() + shift, np.log(masses[mode[own], own]).sum()
        return _half(changes, *start, tilt, most)

    ranked, row_of_item = np.argsort(costs.min(axis=0), kind="stable"), np.concatenate(rows)
    if rounds:
        halves = Half.of_list(rounds.listed), half_of(ranked, shifts.sum())
    else:
        halves = half_of(ranked[::2], shifts.sum()), half_of(ranked[1::2], 0.0)
    of_rows = np.bincount(row_of_item, usual, members.rows)
    of_rows[others] += shifts
    return Outcomes(halves, of_rows, row_of_item, rounds)


def _own_atoms(tilt: float, points: Part, rows: Part) -> tuple[Array, Array]:
    low, high, _, step = (each + np.zeros(rows.rows) for each in rows.facts.atoms)
    step = np.where(step > 0, step, np.where(step == 0, 1.0, np.nan))
    falling = abs(low) > abs(high)  # Multiples of a negative amount are counted down from 0.
    first = np.where(falling, high - (_VALUES - 1) * step, low)
    listed = on_lattice(
        of_atoms(points), np.clip(tilt * step, 0, 12) / step, first, step, _VALUES, _LEAST
    )
    masses = np.where(falling, listed.masses[::-1], listed.masses)
    # From the near end, as the roundings of the far one would split sums that are equal.
    steps = step * np.arange(_VALUES)[:, None]
    places = np.where(falling, high - steps, low + steps)
    is_possible = (places > low - step / 2) & (places < high + step / 2)
    return np.where(abs(places) < 1e-9 * step, 0.0, places), np.where(is_possible, masses, 0.0)


def deepest_list(grown: Callable[[float], list[Generation] | None]) -> list[Generation]:
    """By halving. `grown(depth)` lists the outcomes that cost less, unless they are too many."""
    if (generations := grown(DEEPEST)) is None:
        generations, depth, stride = grown(0.0), 0.0, DEEPEST
        while (stride := stride / 2) > 0.3:
            if deeper := grown(depth + stride):
                generations, depth = deeper, depth + stride
    assert generations is not None
    return generations


def _half(changes: Changes, place: float, log_mass: float, tilt: float, most: int) -> Half:
    generations = deepest_list(partial(_grown, changes, most=most))
    moves, costs = (np.concatenate(each) for each in list(zip(*generations, strict=True))[2:])
    order = np.argsort(moves, kind="stable")
    masses = np.exp(log_mass - costs - tilt * moves)
    return Half(
        changes, generations, order, Listed(place + moves[order, None], masses[order, None])
    )


def _grown(changes: Changes, depth: float, most: int) -> list[Generation] | None:
    """The outcomes that cost less than `depth`, unless they are too many."""
    generations = [Generation(np.zeros(1, int), np.full(1, -1), np.zeros(1), np.zeros(1))]
    rows_repeat = np.unique(changes.row).size < changes.row.size
    while True:
        _, last, move, cost = generations[-1]
        counts = np.maximum(np.searchsorted(changes.cost, depth - cost) - last - 1, 0)
        if not (total := counts.sum()):
            return generations
        if total > most * (1 + rows_repeat):
            return None
        parent, index = unrolled(counts)
        change = last[parent] + 1 + index
        if rows_repeat:  # A row changes at most once.
            ancestor, fresh = parent, np.ones(total, bool)
            for each in generations[:0:-1]:
                fresh &= changes.row[each.change[ancestor]] != changes.row[change]
                ancestor = each.parent[ancestor]
            parent, change = parent[fresh], change[fresh]
        most -= parent.size
        generations.append(
            Generation(
                parent,
                change,
                move[parent] + changes.move[change],
                cost[parent] + changes.cost[change],
            )
        )
