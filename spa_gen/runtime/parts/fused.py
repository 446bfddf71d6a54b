"""A whole model with the kernels that were emitted for it in one piece."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number
from spa_gen.runtime.parts.base import Facts, Generator, Part
from spa_gen.runtime.parts.split import Split, View


@dataclass(frozen=True)
class Kernels:
    """Whole-model kernels. Each takes its point, every parameter, and what `derived` gives."""

    derivatives: Callable[..., tuple[Array, ...]]
    """K, K' and K''. For a pair: K, the gradient's two entries and the Hessian's three."""
    saddlepoint: Callable[..., Array] | None = None
    complex_cgf: Callable[..., tuple[Array, Array]] | None = None
    """From the real and imaginary parts of s to those of K."""
    sensitivities: Callable[..., tuple[Array, ...]] | None = None
    """As `complex_cgf`, followed by both parts of K's derivative in each parameter."""
    derived: Callable[..., tuple[Array, ...]] = lambda *parameters: ()
    """From the parameters alone: the formulas of them that the other kernels share."""


@dataclass(frozen=True, eq=False)
class Fused(Part):
    """The kernels are the quick way; the tree serves wherever they leave the float range."""

    tree: Part
    kernels: Kernels
    parameters: tuple[Array, ...]

    def derivatives(self, s: Array) -> tuple[Array, Array, Array]:
        level, slope, curvature = self.kernels.derivatives(s, *self.parameters)
        lost = ~np.isfinite(level + slope + curvature)
        if lost.any():
            pairs = zip(self.tree.derivatives(s), (level, slope, curvature), strict=True)
            level, slope, curvature = (np.where(lost, careful, quick) for careful, quick in pairs)
        return level, slope, curvature

    def cgf(self, z: Number) -> Number:
        return self.tree.cgf(z)

    def _split(self, z: Number | Split, view: View) -> Split:
        return self.tree.split(z, view)

    def _facts(self) -> Facts:
        return self.tree.facts

    def draw(self, rng: Generator, copies: Array) -> Array:
        return self.tree.draw(rng, copies)


def tree_of(part: Part) -> Part:
    return part.tree if isinstance(part, Fused) else part
