"""The parts that take a point (t, s). Sums, mixtures and compounds pass such a point through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Affine, Compound
from spa_gen.runtime.parts.fused import Fused, tree_of
from spa_gen.runtime.parts.leaves import Kernel, Point
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.series import Series

X, Y, DIFFERENCE = 0, 1, 2
"""The axes of a `View`: the two parts, and Y - X."""
_FAR = 1e280


@dataclass(frozen=True, eq=False)
class Placed(Part):
    """The pair (first * part, second * part), where each factor is 0 or 1."""

    part: Part
    first: float
    second: float

    def factor(self, axis: int) -> float:
        return (self.first, self.second, self.second - self.first)[axis]

    def argument(self, z: tuple[Number, Number]) -> Number:
        return z[0] + z[1] if self.first and self.second else z[0] if self.first else z[1]

    def cgf(self, z: tuple[Number, Number]) -> Number:
        return self.part.cgf(self.argument(z))

    def _split(self, z: tuple[Number, Number], view: View) -> Split:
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

    def _on_atoms(self, z: tuple[Number, Number], *axes: int | None) -> Number:
        """The transform with the given parts held to their atoms, which are limits far out."""
        point = list(z)
        for axis in (axis for axis in axes if axis is not None):
            if axis == DIFFERENCE or (facts := self.marginals[axis].facts).atoms is NOWHERE:
                return -np.inf
            if facts.density is not NOWHERE:
                point[axis] = np.where(
                    facts.support.low == 0, -_FAR, np.where(facts.support.high == 0, _FAR, np.nan)
                )
        return self.cgf((point[0], point[1]))

    def _split(self, z: tuple[Number, Number], view: View) -> Split:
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
        from spa_gen.runtime.pairs.conditional import draw_pairs

        if np.any(copies > 1):
            raise MethodError(
                "Totals of a pair from FromCGF cannot be drawn. Declare it with Joint and Shared."
            )
        return draw_pairs(self, rng, copies.size).reshape(2, *copies.shape) * copies


def is_pair(part: Part) -> bool:
    return any(isinstance(each, Placed | PairFormula) for each in part.walk())


def marginal(pair: Part, axis: int) -> Part:
    pair = tree_of(pair)
    if isinstance(pair, Placed):
        factor = pair.factor(axis)
        return Point(0.0) if not factor else pair.part if factor == 1 else Affine(pair.part, factor)
    if isinstance(pair, PairFormula):
        return pair.marginals[min(axis, Y)]
    return pair.rebuilt(lambda part: marginal(part, axis) if is_pair(part) else part)


def swapped(pair: Part) -> Part:
    if isinstance(pair, Placed):
        return Placed(pair.part, pair.second, pair.first)
    if isinstance(pair, PairFormula):
        margin = pair.margin and _swapping(pair.margin)
        return PairFormula(_swapping(pair.kernel), pair.arguments, pair.marginals[::-1], margin)
    if isinstance(pair, Fused):

        def derivatives(t: Array, s: Array, *values: Array) -> tuple[Array, ...]:
            level, by_s, by_t, *hessian = pair.kernels.derivatives(s, t, *values)
            return level, by_t, by_s, *hessian[::-1]

        solve = pair.kernels.saddlepoint
        kernels = replace(
            pair.kernels,
            derivatives=derivatives,
            saddlepoint=solve and (lambda x, y, *values: solve(y, x, *values)[::-1]),
        )
        return Fused(swapped(pair.tree), kernels, pair.parameters)
    return pair.rebuilt(lambda part: swapped(part) if is_pair(part) else part)


def _swapping(kernel: Kernel) -> Kernel:
    return lambda t, s, *arguments: kernel(s, t, *arguments)


def is_dependent(pair: Part) -> bool:
    """Whether some claim has a continuous amount in both parts, which puts kinks on y = x."""
    return any(
        isinstance(part, PairFormula)
        or isinstance(part, Placed)
        and part.first
        and part.second
        and part.part.facts.density is not NOWHERE
        for part in pair.walk()
    )


def within_domain(pair: Part, t: Array, s: Array) -> Array:
    """Whether the CGF is finite at a real point."""
    if isinstance(pair, Placed):
        low, high = pair.part.facts.domain
        return (pair.argument((t, s)) >= low) & (pair.argument((t, s)) <= high)
    if isinstance(pair, PairFormula):
        if pair.margin is not None:
            return pair.margin(t, s, *pair.arguments) > 0
        return reduce(
            np.logical_and,
            (
                (z >= m.facts.domain[0]) & (z <= m.facts.domain[1])
                for z, m in zip((t, s), pair.marginals, strict=True)
            ),
        )
    if isinstance(pair, Compound):
        inside, bound = within_domain(pair.claim, t, s), pair.count.facts.domain[1]
        if np.any(bound < np.inf):
            inside = inside & (pair.claim.cgf((t, s)) <= bound)
        return inside | (pair.count.facts.atoms.high == 0)
    return reduce(np.logical_and, (within_domain(part, t, s) for part in pair.children))


def pair_derivatives(pair: Part, t: Array, s: Array) -> Array:
    """K, K_t, K_s, K_tt, K_ts and K_ss, down the first axis."""
    shape = np.broadcast_shapes(np.shape(t), np.shape(s), (pair.rows or 1,))
    result = np.empty((6, *shape), np.result_type(t, s, float))
    if isinstance(pair, Fused):
        for row, value in zip(
            result, pair.kernels.derivatives(t, s, *pair.parameters), strict=True
        ):
            row[...] = value
        if np.isfinite(result.sum()):
            return result
    along_t, along_s = (
        Series.variable(t, 2).like(pair.cgf(point)).terms
        for point in ((Series.variable(t, 2), s), (t, Series.variable(s, 2)))
    )
    # Steps of like effect in t and s keep the mixed term's digits.
    ratio = np.sqrt(abs(along_t[2] / along_s[2]))
    ratio = np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1.0)
    both = pair.cgf((Series.variable(t, 2), Series.variable(s, 2, ratio))).terms[2]
    mixed = (both - along_t[2]) / ratio - along_s[2] * ratio
    for row, value in zip(
        result, (*along_t[:2], along_s[1], 2 * along_t[2], mixed, 2 * along_s[2]), strict=True
    ):
        row[...] = value
    return result
