"""The exact values of a whole distribution: those of its atoms and of its density, added."""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import ONE, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.quantiles.first_guess import first_guess
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import listed_places
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.numerics.measured import from_cumulants
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.bands import Bands
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.combinators import Affine, unscaled
from spa_gen.runtime.parts.extent import NOWHERE, coincide


class Inverter:
    """A part, with whatever its pieces have worked out so far."""

    is_exact = True
    bands: Bands | None = None
    loss: Inverter | None = None
    """If the part is what is paid on one loss: the terms, and the inverter of that loss."""

    def __init__(self, part: Part) -> None:
        self.part = part

    @property
    def fallback(self) -> Inverter | None:
        """The inverter for the quantiles that `quantiles` leaves unmet."""
        return self

    @property
    def starts_afresh(self) -> bool:
        """Whether each value takes many inversions, of which none serves a later value."""
        return False

    @property
    def left_out(self) -> float:
        """The probability that its values may miss. Terms that are read off a loss add none."""
        return self.loss.left_out if self.loss else self.part.structure.left_out

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Any:
        """If it has a way of its own: quantiles, or the means of the `worst` outcomes."""
        return None

    def tail_means(self, p: float, rtol: float) -> tuple[Array, Array] | None:
        """If it has a way of its own: each row's E[S_i over the worst 1 - p], and the errors."""
        return None

    def sampled_mean(self, problem: Any) -> Any:
        """If it has a way of its own: a price or an expectation, as `expectations/` poses them."""
        return None

    def guess(self, p: Array, upper: Array) -> tuple[Array, Array]:
        """Rough quantiles, and the distances over which the tail changes by a factor e there."""
        return first_guess(self.part, p, upper), self.part.bulk[1] / np.sqrt(-2 * np.log(p))

    def guess_log_mass(self) -> Array:
        """Roughly that of the lowest atom, or else -inf."""
        return self.part.central_atom.log_mass

    def breaks(self, x: Array) -> tuple[Array, Array]:
        """Of the places where the cdf is known to jump: the last up to x, and the next."""
        atoms = self.part.facts.atoms
        if np.isnan(atoms.step).all() and (places := listed_places(self.atoms)).size:
            index = np.searchsorted(places, x, "right")
            return np.r_[-np.inf, places][index], np.r_[places, np.inf][index]
        return atoms.beside(x)

    def ask(self, kind: Kind | None, x: Array, goal: Goal) -> Estimate:
        """Any functional. No kind stands for a mass."""
        if kind is None:
            return self.mass_at(x, goal)
        return self.density_at(x, goal) if kind is Kind.DENSITY else self.value(kind, x, goal)

    def take(self, rows: Any) -> Inverter:
        return type(self)(self.part.take(rows)) if self.part.rows else self

    @cached
    def atoms(self) -> Piece:
        return Piece(self.part, atomic=True)

    @cached
    def _unshifted(self) -> tuple[Part, Array]:
        """A shift is taken off the points. Left in the transform, it would only cost digits."""
        inner, scale, shift = unscaled(self.part)
        return (self.part, 0.0) if inner is self.part else (Affine(inner, scale), shift)

    @property
    def shift(self) -> Array:
        return self._unshifted[1]

    @cached
    def density(self) -> Piece:
        return Piece(self._unshifted[0], atomic=False)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        if self.part.facts.atoms is NOWHERE:
            return ZERO.like(x)
        if self._has_one_atom:
            return self._atom_where(coincide(x, self.part.facts.atoms.low)).like(x)
        return evaluate(self.atoms, Kind.DENSITY, x, goal)

    @property
    def _has_one_atom(self) -> bool:
        return every(self.part.facts.atoms.step == 0)

    def _atom_where(self, counted: Array) -> Estimate:
        if not some(counted := counted & ~self.part.facts.atoms.empty):
            return ZERO
        return Estimate.of_log(np.where(counted, self.atoms.log_mass, -np.inf))

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self.continuous(Kind.DENSITY, x, goal)

    def continuous(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        if self.part.facts.density is NOWHERE:
            return ZERO.like(x)
        result = evaluate(self.density, kind, x - self.shift if some(self.shift != 0) else x, goal)
        if kind is Kind.LIMITED and some(self.shift != 0):
            result = result.plus(Estimate.of_log(self.density.log_mass).times(self.shift))
        return result

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        """A tail probability or a partial mean."""
        facts = self.part.facts
        if facts.density is NOWHERE:
            return evaluate(self.atoms, kind, x, goal)
        if facts.atoms is NOWHERE:
            return self.continuous(kind, x, goal)
        if self._has_one_atom:
            if kind.pole == 1:
                reached = (x >= facts.atoms.low) | coincide(x, facts.atoms.low)
                known = self._atom_where(reached if kind is Kind.BELOW else ~reached)
            else:
                known = evaluate(self.atoms, kind, x, goal)
            if known is ZERO:
                return self.continuous(kind, x, goal)
            return known.plus(self.continuous(kind, x, beside(goal, known)))
        if not self.part.structure.is_analytic and every(facts.atoms.step > 0):
            # Then the density is the dearer piece.
            known = evaluate(self.atoms, kind, x, goal._replace(rtol=goal.rtol / 10))
            return known.plus(self.continuous(kind, x, beside(goal, known, 4)))
        known = self.continuous(kind, x, goal)
        goal = beside(goal, known)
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


def beside(goal: Goal, known: Estimate, margin: float = 100) -> Goal:
    """The goal for an addend, whose error need only be small beside what is known."""
    return goal._replace(floor=np.fmax(goal.floor, known.log + np.log(goal.rtol / margin)))


class SelfSolving(Part):
    """A part with no transform of use, such as a largest claim. It brings its own inverter."""

    def inverter(self) -> Inverter:
        raise NotImplementedError

    def cgf(self, z: Number) -> Number:
        """Only its series at 0, which gives the cumulants of what is made from it."""
        if isinstance(z, Series) and not np.any(z.terms[0]):
            return from_cumulants(z, self.measured_cumulants)
        raise MethodError("This distribution has no CGF. Use method='exact' or 'simulation'.")

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        return [each.value for each in self.measured_cumulants(order, unit)]

    @cached
    def central_atom(self) -> Atom:
        return Atom(self.facts.atoms.low)
