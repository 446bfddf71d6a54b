"""The parts that take a point (t, s). Sums, mixtures and compounds pass such a point through."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number, value_of
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, Compound
from spa_gen.runtime.parts.fused import Fused, Kernels, tree_of
from spa_gen.runtime.parts.leaves import Kernel, Point
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.series import Series

X, Y, DIFFERENCE = 0, 1, 2
"""The axes of a `View`: the two parts, and Y - X."""
_FAR = 1e280
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Placed(Part):
    """The pair (first * part, second * part), where each factor is 0 or 1."""

    part: Part
    first: float
    second: float

    @property
    def is_shared(self) -> bool:
        return bool(self.first and self.second)

    def factor(self, axis: int) -> float:
        return (self.first, self.second, self.second - self.first)[axis]

    def argument(self, z: tuple[Number, Number]) -> Number:
        if self.is_shared:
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

    def cgf(self, z: tuple[Number, Number]) -> Number:
        return self.kernel(*z, *self.arguments)

    def within_domain(self, t: Array, s: Array) -> Array:
        first, second = self.marginals
        if self.margin is None:
            return _within(first, t) & _within(second, s)
        # The margin may turn positive again further out, where one part's tilt alone is too much.
        inside = self.margin(t, s, *self.arguments) > 0
        for own, tilt, other, other_tilt in ((first, t, second, s), (second, s, first, t)):
            low, high = other.facts.support[:2]
            relieved = (other_tilt < 0) & (high > 0) | (other_tilt > 0) & (low < 0)
            inside = inside & (_within(own, tilt) | relieved)
        return inside

    def _on_atoms(self, z: tuple[Number, Number], *axes: int | None) -> Number:
        """The transform with the given parts held to their atoms, which are limits far out."""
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
        # Conditionals are built on these parts, so they cannot be imported before them.
        from spa_gen.runtime.pairs.formula_draws import draw_totals

        return draw_totals(self, rng, copies)


def is_pair(part: Part) -> bool:
    return any(isinstance(each, Placed | PairFormula) for each in part.walk())


def tolerance_of(pair: Part) -> float:
    """The default relative tolerance of joint and conditional values."""
    return max(_TOLERANCE, pair.tolerance)


def marginal(pair: Part, axis: int) -> Part:
    if (key := ("marginal", axis)) not in pair.memory:
        pair.memory[key] = _marginal(tree_of(pair), axis)
    return pair.memory[key]


def _marginal(pair: Part, axis: int) -> Part:
    if isinstance(pair, PairFormula):
        return pair.marginals[min(axis, Y)]
    if not isinstance(pair, Placed):
        return pair.rebuilt(lambda part: marginal(part, axis) if is_pair(part) else part)
    if not (factor := pair.factor(axis)):
        return Point(0.0)
    return pair.part if factor == 1 else Affine(pair.part, factor)


def swapped(pair: Part) -> Part:
    if isinstance(pair, Placed):
        return Placed(pair.part, pair.second, pair.first)
    if isinstance(pair, PairFormula):
        margin = pair.margin and _swapping(pair.margin)
        return PairFormula(_swapping(pair.kernel), pair.arguments, pair.marginals[::-1], margin)
    if isinstance(pair, Fused):
        return Fused(swapped(pair.tree), _swapped_kernels(pair.kernels), pair.parameters)
    return pair.rebuilt(lambda part: swapped(part) if is_pair(part) else part)


def _swapping(kernel: Kernel) -> Kernel:
    return lambda t, s, *arguments: kernel(s, t, *arguments)


def _swapped_kernels(kernels: Kernels) -> Kernels:
    def derivatives(t: Array, s: Array, *values: Array) -> tuple[Array, ...]:
        level, by_s, by_t, *hessian = kernels.derivatives(s, t, *values)
        return level, by_t, by_s, *hessian[::-1]

    def saddlepoint(x: Array, y: Array, *values: Array) -> Array:
        assert kernels.saddlepoint is not None
        return kernels.saddlepoint(y, x, *values)[::-1]

    return Kernels(derivatives, saddlepoint if kernels.saddlepoint else None)


def shared_parts(pair: Part) -> list[Part]:
    return [part.part for part in pair.walk() if isinstance(part, Placed) and part.is_shared]


def has_formula(pair: Part) -> bool:
    return any(isinstance(part, PairFormula) for part in pair.walk())


def is_dependent(pair: Part) -> bool:
    """Whether a claim may have one continuous amount in both parts, which puts kinks on y = x."""
    continuous = (part.facts.density is not NOWHERE for part in shared_parts(pair))
    return has_formula(pair) or any(continuous)


def within_domain(pair: Part, t: Array, s: Array) -> Array:
    """Whether the CGF is finite at a real point."""
    pair = tree_of(pair)
    if isinstance(pair, Placed):
        return _within(pair.part, pair.argument((t, s)))
    if isinstance(pair, PairFormula):
        return pair.within_domain(t, s)
    if isinstance(pair, Compound):
        inside, bound = within_domain(pair.claim, t, s), pair.count.facts.domain[1]
        if np.any(bound < np.inf):
            inside = inside & (pair.claim.cgf((t, s)) <= bound)
        return inside | (pair.count.facts.atoms.high == 0)
    return reduce(np.logical_and, (within_domain(part, t, s) for part in pair.children))


def _within(part: Part, s: Array) -> Array:
    low, high = part.facts.domain
    return (s >= low) & (s <= high)
