"""A pair as a mixture over its counts. Within a term it is (A + Z, B + Z), all independent."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.laws import law_of
from spa_gen.runtime.exact.terms import Expander, TooManyTerms
from spa_gen.runtime.extent import Extent
from spa_gen.runtime.pairs.functionals import MASS, Functional, functional_of
from spa_gen.runtime.pairs.parts import PairFormula, Placed
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound, Sum
from spa_gen.runtime.parts.leaves import Point

MOST_TERMS = 100_000
COUNT_ERROR = 1e-11
_DEPTH_RATIO = 2**0.5


class Totals:
    """One of A, B and Z in every term: the sum of so many `copies` of each leaf."""

    def __init__(self, leaves: Sequence[Part], copies: Array, depth: float) -> None:
        self._depth = depth
        self._row_of = np.zeros(copies.shape[1], int)
        self._part: Part = Point(0.0)
        if leaves:
            distinct, row_of = np.unique(copies, axis=1, return_inverse=True)
            self._row_of = row_of.ravel()
            self._part = _sum_of(leaves, distinct if self._row_of.any() else distinct[:, 0])
        self.facts = pick(self._part.facts, self._row_of)

    def take(self, terms: Array) -> Part:
        return self._part.take(self._row_of[terms])

    @cached_property
    def reach(self) -> Extent:
        """The support of each term, cut by Chernoff's bound where it has no weight."""
        part, ends = self._part, []
        spread = np.where(part.bulk[1] > 0, part.bulk[1], 1.0)
        for side, limit in zip((-1, 1), part.facts.domain, strict=True):
            tilts = 1 / (1 / abs(limit) + spread * 2.0 ** np.arange(-6, 4)[:, None])
            bounds = (part.cgf(side * tilts) + self._depth) / tilts
            bounds = side * np.fmin.reduce(bounds, initial=np.inf)
            ends.append(filled(bounds, np.empty(part.rows or 1))[self._row_of])
        support = self.facts.support
        return Extent(np.maximum(support.low, ends[0]), np.minimum(support.high, ends[1]))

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
        law = law_of(self.take(terms[chosen]))
        return pick(functional_of(law, functional, x[chosen], goal._replace(floor=floor)), owners)


def _sum_of(leaves: Sequence[Part], copies: Array) -> Part:
    parts = [
        leaf if np.all(number == 1) else Compound(Point(number), leaf)
        for leaf, number in zip(leaves, copies, strict=True)
    ]
    return Sum(tuple(parts)) if len(parts) > 1 else parts[0]


class PairTerms(NamedTuple):
    """Every term that weighs more than exp(-depth)."""

    log_weight: Array
    first: Totals
    second: Totals
    shared: Totals
    depth: float


def terms_of(pair: Part, depth: float) -> PairTerms:
    """For a pair with one row, to this depth or a little more. Raises `TooManyTerms`."""
    depth = _DEPTH_RATIO ** np.ceil(np.log(depth) / np.log(_DEPTH_RATIO) - 1e-9)
    if depth >= pair.memory.get("unreachable depth", np.inf):
        raise TooManyTerms
    if (key := ("pair terms", depth)) not in pair.memory:
        try:
            pair.memory[key] = _expanded(pair, depth)
        except TooManyTerms:
            pair.memory["unreachable depth"] = depth
            raise
    return pair.memory[key]


def _expanded(pair: Part, depth: float) -> PairTerms:
    if any(isinstance(part, PairFormula) for part in pair.walk()):
        raise TooManyTerms

    def log_masses(count: Part, values: Array) -> Array:
        goal = Goal(COUNT_ERROR, -depth - 30)
        masses = functional_of(law_of(count), MASS, values, goal)
        if not goal.met(masses).all():
            raise TooManyTerms
        return masses.log

    expander = Expander(lambda part: isinstance(part, Placed), log_masses, depth, most=MOST_TERMS)
    terms = expander.whole(pair)
    leaves = [part for leaf in expander.leaves for part in leaf.walk() if isinstance(part, Placed)]

    def totals(*factors: int) -> Totals:
        own = [i for i, leaf in enumerate(leaves) if (leaf.first, leaf.second) == factors]
        return Totals([leaves[i].part for i in own], terms.copies[own], depth)

    return PairTerms(terms.log_weight, totals(1, 0), totals(0, 1), totals(1, 1), depth)
