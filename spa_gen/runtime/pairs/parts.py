"""The parts of a pair (X, Y), whose CGF is K(t, s) = log E exp(t X + s Y).

Its leaves are a claim placed in X, in Y or in both, or else a user's own formula. Sums, mixtures
and compounds need no change, as they pass the point (t, s) through to their leaves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.elementary import Number, value_of
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part, kernels_of, with_kernels
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.leaves import Kernel, Point
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.parts.structure import Structure

X, Y, DIFFERENCE = 0, 1, 2
"""The axes of a `View`: the two parts, and Y - X."""
_FAR = 1e280
"""A tilt that stands for infinity, with room to be multiplied by a parameter without overflow."""
_TOLERANCE = 1e-7
"""Looser than one variable's, as each value takes a sum of inversions or two nested ones."""


@dataclass(frozen=True, eq=False)
class Placed(Part):
    """The pair (first * part, second * part), where each factor is 0 or 1."""

    part: Part
    first: float
    second: float

    def _structure(self, inherited: Structure) -> Structure:
        return replace(inherited, is_pair=True)

    def is_finite_at(self, point: tuple[Array, Array]) -> Array:
        return self.part.is_finite_at(self.argument(point))

    def factor(self, axis: int) -> float:
        return (self.first, self.second, self.second - self.first)[axis]

    def argument(self, z: tuple[Number, Number]) -> Number:
        if self.first and self.second:
            return z[0] + z[1]
        return z[0] if self.first else z[1]

    def cgf(self, z: tuple[Number, Number]) -> Number:
        return self.part.cgf(self.argument(z))

    def _split(self, z: Number, view: View) -> Split:
        whole = self.part.split(self.argument(z), view)
        if view.atomic_axis is not None and self.factor(view.atomic_axis):
            return Split.of_atoms(whole.atomic)
        return whole if self.factor(view.axis) else Split.of_atoms(whole.total)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return np.multiply.outer([self.first, self.second], self.part.draw(rng, copies))


@dataclass(frozen=True, eq=False)
class PairFormula(Part):
    """The user's own joint CGF. `margin(t, s, *arguments)` is positive within its domain."""

    kernel: Kernel
    arguments: tuple[Array, ...]
    marginals: tuple[Part, Part]
    margin: Kernel | None = None

    def _structure(self, inherited: Structure) -> Structure:
        return replace(inherited, is_pair=True)

    def cgf(self, z: tuple[Number, Number]) -> Number:
        return self.kernel(*z, *self.arguments)

    def is_finite_at(self, point: tuple[Array, Array]) -> Array:
        (first, second), (t, s) = self.marginals, point
        if self.margin is None:
            return first.is_finite_at(t) & second.is_finite_at(s)
        # The margin may turn positive again further out, where one part's tilt alone is too much.
        inside = self.margin(t, s, *self.arguments) > 0
        for own, tilt, other, other_tilt in ((first, t, second, s), (second, s, first, t)):
            low, high = other.facts.support[:2]
            relieved = (other_tilt < 0) & (high > 0) | (other_tilt > 0) & (low < 0)
            inside = inside & (own.is_finite_at(tilt) | relieved)
        return inside

    def _on_atoms(self, z: tuple[Number, Number], *axes: int | None) -> Number:
        """The transform with the given parts held to their atoms.

        Far out along an axis a density's transform has died away, and only the atom's is left.
        """
        point = list(z)
        for axis in (axis for axis in axes if axis is not None):
            if axis == DIFFERENCE or (facts := self.marginals[axis].facts).atoms is NOWHERE:
                return -np.inf
            if facts.density is not NOWHERE:
                at_zero = [facts.support.low == 0, facts.support.high == 0]
                point[axis] = np.select(at_zero, [-_FAR, _FAR], 1j * _FAR**0.5)
        value = self.cgf((point[0], point[1]))
        if any(np.iscomplexobj(value_of(each)) for each in z):
            return value
        return value.map(np.real) if isinstance(value, Series) else np.real(value)

    def _split(self, z: Number, view: View) -> Split:
        total = self._on_atoms(z, view.atomic_axis)
        facts = self.marginals[view.axis].facts
        if facts.density is NOWHERE or view.axis == view.atomic_axis or type(total) is float:
            return Split.of_atoms(total)
        if facts.atoms is NOWHERE:
            return Split.of_density(total)
        atomic = self._on_atoms(z, view.atomic_axis, view.axis)
        return Split.from_gain(total, atomic, total - atomic)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return rng.by_inversion(self, copies)


def pair_tolerance(pair: Part) -> float:
    """The default relative tolerance of joint and conditional values."""
    return max(_TOLERANCE, tolerance_of(pair))


def marginal(pair: Part, axis: int) -> Part:
    match pair:
        case Placed() if not pair.factor(axis):
            return Point(0.0)
        case Placed():
            return pair.part if pair.factor(axis) == 1 else Affine(pair.part, pair.factor(axis))
        case PairFormula():
            return pair.marginals[min(axis, Y)]
    if not pair.structure.is_pair:
        return pair
    return kept(pair, ("marginal", axis), lambda: pair.rebuilt(partial(marginal, axis=axis)))


def swapped(pair: Part) -> Part:
    match pair:
        case Placed():
            other: Part = Placed(pair.part, pair.second, pair.first)
        case PairFormula(kernel, arguments, marginals, margin):
            margin = margin and _swapping(margin)
            other = PairFormula(_swapping(kernel), arguments, marginals[::-1], margin)
        case _:
            other = pair.rebuilt(lambda child: swapped(child) if child.structure.is_pair else child)
    return with_kernels(other, (kernels := kernels_of(pair)) and kernels.swapped())


def placement_of(part: Part) -> tuple[float, float] | None:
    return (part.first, part.second) if isinstance(part, Placed) else None


def _swapping(kernel: Kernel) -> Kernel:
    return lambda t, s, *arguments: kernel(s, t, *arguments)


def shared_parts(pair: Part) -> list[Part]:
    return [part.children[0] for part in pair.walk() if placement_of(part) == (1, 1)]


def has_formula(pair: Part) -> bool:
    return any(isinstance(part, PairFormula) for part in pair.walk())


def is_dependent(pair: Part) -> bool:
    """Whether a claim may have one continuous amount in both parts, which puts kinks on y = x."""
    continuous = (part.facts.density is not NOWHERE for part in shared_parts(pair))
    return has_formula(pair) or any(continuous)
