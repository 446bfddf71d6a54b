"""Exact functionals of a whole distribution: its atoms and its density together."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from spa_gen.runtime.arrays import Array, pick
from spa_gen.runtime.exact.estimate import ONE, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.exact.ladder import evaluate
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.centred import Centred, worth_centring
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.parts.fused import tree_of


class Law:
    """A part, with whatever its pieces have worked out so far."""

    def __init__(self, part: Part) -> None:
        self.part = part

    def take(self, rows: Any) -> Law:
        return type(self)(self.part.take(rows)) if self.part.rows else self

    @cached_property
    def atoms(self) -> Piece:
        return Piece(self.part, atomic=True)

    @cached_property
    def _unshifted(self) -> tuple[Part, Array]:
        """A shift is taken off the points. Left in the transform, it would only cost digits."""
        tree = tree_of(self.part)
        if worth_centring(tree):
            return Centred(tree), tree.bulk[0]
        if isinstance(tree, Affine):
            return Affine(tree.part, tree.scale), tree.shift
        return self.part, 0.0

    @property
    def shift(self) -> Array:
        return self._unshifted[1]

    @cached_property
    def density(self) -> Piece:
        return Piece(self._unshifted[0], atomic=False)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        if self.part.facts.atoms is NOWHERE:
            return ZERO.like(x)
        return evaluate(self.atoms, Kind.DENSITY, x, goal)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self.continuous(Kind.DENSITY, x, goal)

    def continuous(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        if self.part.facts.density is NOWHERE:
            return ZERO.like(x)
        result = evaluate(self.density, kind, x - self.shift, goal)
        if kind is Kind.LIMITED and np.any(self.shift != 0):
            result = result.plus(Estimate.of_log(self.density.log_mass).times(self.shift))
        return result

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        """A tail probability or a partial mean."""
        facts = self.part.facts
        if facts.density is NOWHERE:
            return evaluate(self.atoms, kind, x, goal)
        if facts.atoms is NOWHERE:
            return self.continuous(kind, x, goal)
        if np.all(facts.atoms.step == 0):
            known = evaluate(self.atoms, kind, x, goal)
            return known.plus(self.continuous(kind, x, _beside(goal, known)))
        known = self.continuous(kind, x, goal)
        goal = _beside(goal, known)
        # Atoms that together weigh too little to matter need no inversion.
        result = Estimate(self.atoms.log_mass, 0.0, 1.0).like(x)
        if (rows := np.flatnonzero((kind.pole == 2) | ~(result.scale < goal.floor))).size:
            result.put(rows, evaluate(self.atoms.take(rows), kind, x[rows], pick(goal, rows)))
        return known.plus(result)

    def tail(self, x: Array, upper: Array, goal: Goal) -> Estimate:
        """P(S > x) in the rows that are `upper`, and P(S <= x) in the rest."""
        if np.ndim(upper) == 0 or upper.all() or not upper.any():
            return self.value(Kind.ABOVE if np.all(upper) else Kind.BELOW, x, goal).like(x)
        result = ZERO.like(x)
        for kind, rows in (
            (Kind.ABOVE, np.flatnonzero(upper)),
            (Kind.BELOW, np.flatnonzero(~upper)),
        ):
            result.put(rows, self.take(rows).value(kind, x[rows], pick(goal, rows)))
        return result

    def smaller_tail(self, x: Array, goal: Goal) -> tuple[Estimate, Array]:
        """A tail that is at most 0.9, and whether it is the upper one."""
        upper = x > self.part.bulk[0]
        result = self.tail(x, upper, goal)
        if (rows := np.flatnonzero(result.number > 0.9)).size:
            upper[rows] = ~upper[rows]
            result.put(rows, self.take(rows).tail(x[rows], upper[rows], pick(goal, rows)))
        return result, upper


def complement(tail: Estimate) -> Estimate:
    return ONE.plus(tail, -1)


def _beside(goal: Goal, known: Estimate) -> Goal:
    """The goal for an addend, whose error need only be small beside what is known."""
    return goal._replace(floor=np.fmax(goal.floor, known.log + np.log(goal.rtol / 100)))
