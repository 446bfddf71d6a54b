"""One independent total, such as A, across all the terms of a pair.

Terms differ only in how many copies of each claim they hold. So the total is one part, with a row
for each distinct set of copies, and all the terms are inverted together.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.pairs.functionals import MASS, Functional, functional_of
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound, Sum
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.leaves import Point

_STRENGTHS = 2.0 ** np.r_[-1:7:0.5, 7:12, 12:48:4, 48:200:24]
"""Tilts for Chernoff's bound, in units of 1 / spread. Any tilt gives a true bound, so the grid
thins out. The strongest serve only next to an edge of the support."""
_MODERATE = 16
"""The first run of tilts, up to 90. A transform that comes from quadrature gets no others."""


class Totals:
    """One of A, B and Z in every term: the sum of so many `copies` of each leaf."""

    def __init__(self, leaves: Sequence[Part], copies: Array, depth: float) -> None:
        self._depth, self.fewest_copies = depth, copies.sum(axis=0).min(initial=np.inf)
        self._row_of = np.zeros(copies.shape[1], int)
        self._part: Part = Point(0.0)
        if leaves:
            distinct, row_of = np.unique(copies, axis=1, return_inverse=True)
            self._row_of = row_of.ravel()
            self._part = _sum_of(leaves, distinct if self._row_of.any() else distinct[:, 0])
        self.facts = pick(self._part.facts, self._row_of)

    def take(self, terms: Array) -> Part:
        return self._part.take(self._row_of[terms])

    @cached
    def _chernoff(self) -> tuple[Array, Array]:
        """Tilts, and the CGF at each. The axes are the tilt's strength, its side and the row."""
        part, tilts = self._part, []
        strengths = _STRENGTHS[: _MODERATE if not part.structure.is_analytic else None]
        spread = filled(np.where(part.bulk[1] > 0, part.bulk[1], 1.0), np.empty(part.rows or 1))
        for side, limit in zip((-1, 1), part.facts.domain, strict=True):
            tilts.append(side / (1 / abs(limit) + spread / strengths[:, None]))
        grid = np.stack(tilts, axis=1)
        levels = np.real(part.cgf(grid)) + 0 * grid
        # Raised by a margin for roundings, so that the bounds stay bounds.
        return grid, np.where(np.isfinite(levels), levels + 1e-12 * abs(levels), np.inf)

    @cached
    def reach(self) -> Extent:
        """The support of each term, cut by Chernoff's bound where it has no weight."""
        tilts, levels = self._chernoff
        below, above = ((levels + self._depth) / abs(tilts))[:_MODERATE].min(axis=0)
        low, high = self.facts.support[:2]
        return Extent(np.maximum(low, -below[self._row_of]), np.minimum(high, above[self._row_of]))

    def log_bound(self, functional: Functional, terms: Array, x: Array) -> Array:
        """Cheaply, the log of about the most that the functional can be."""
        rows = self._row_of[terms]
        centre, spread = pick(self._part.bulk, rows)
        size = log_size(functional, x, pick(self.facts.support, terms), centre, spread)
        upper, exponent = x > centre, np.zeros(x.size)
        if functional is not Kind.LIMITED and np.any(spread > 0):
            column = rows + upper * self._chernoff[0].shape[-1]
            for tilts, levels in zip(*self._chernoff, strict=True):
                exponent = np.fmin(exponent, levels.take(column) - tilts.take(column) * x)
        if isinstance(functional, Kind) and functional.side:
            exponent = np.where(upper == (functional.side > 0), exponent, 0.0)
        return size + exponent

    def snapped(self, terms: Array, x: Array, size: Array) -> Array:
        """x, which is a difference of numbers up to `size`, moved onto any atom that it means."""
        facts = pick(self.facts, terms)
        _, _, origin, step = facts.atoms.unless(facts.atoms.empty, facts.density)
        nearest = origin + np.where(step > 0, np.rint((x - origin) / step) * step, 0.0)
        return np.where(abs(x - nearest) <= 8 * EPS * size, nearest, x)

    def allows(self, functional: Functional, terms: Array, x: Array) -> Array:
        """False where the functional is plainly zero."""
        facts = pick(self.facts, terms)
        if functional == MASS:
            nearest, on_lattice = facts.atoms.locate(x)
            margin = np.where(facts.atoms.step > 0, facts.atoms.step / 2, 64 * EPS * abs(x))
            within = (x >= facts.atoms.low - margin) & (x <= facts.atoms.high + margin)
            return within & (on_lattice | np.isnan(nearest))
        if functional is Kind.DENSITY:
            return (x >= facts.density.low) & (x <= facts.density.high)
        if functional is Kind.BELOW:
            return (x > facts.density.low) | (x >= facts.atoms.low - 64 * EPS * abs(x))
        return (x < facts.support.high) | (functional is Kind.LIMITED)

    def at(self, functional: Functional, terms: Array, x: Array, goal: Goal) -> Estimate:
        """The functional of each term at its point. Repeated questions are worked out once."""
        keys = self._row_of[terms].astype(complex)
        keys.imag = x
        _, chosen, owners = np.unique(keys, return_index=True, return_inverse=True)
        floor = np.full(chosen.size, np.inf)
        np.minimum.at(floor, owners, filled(goal.floor, x))
        inverter = inverter_of(self.take(terms[chosen]))
        found = functional_of(inverter, functional, x[chosen], goal._replace(floor=floor))
        return pick(found, owners)


def _sum_of(leaves: Sequence[Part], copies: Array) -> Part:
    parts = [
        leaf if np.all(number == 1) else Compound(Point(number), leaf)
        for leaf, number in zip(leaves, copies, strict=True)
    ]
    return Sum(tuple(parts)) if len(parts) > 1 else parts[0]


def log_size(
    functional: Functional | None, x: Array, support: Extent, centre: Array, spread: Array
) -> Array:
    """The log of the functional's usual scale at x, which is 1 for a probability."""
    if functional is Kind.DENSITY:
        to_edge = np.minimum(x - support.low, support.high - x)
        return -np.log(np.where(to_edge > 0, np.fmin(to_edge, spread), spread))
    if functional in (Kind.EXCESS, Kind.LIMITED):
        return np.log(abs(x) + abs(centre) + 100 * spread)  # The 100 is a margin for long tails.
    return np.zeros(x.size)
