"""The kernels that a module has for its whole model in one piece, beside those of its leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.kernels import alongside


@dataclass(frozen=True)
class Kernels:
    """Whole-model kernels. Each takes its point, every parameter, and what `derived` gives."""

    derivatives: Callable[..., tuple[Array, ...]]
    """K, K' and K''. For a pair: K, the gradient's two entries and the Hessian's three."""
    saddlepoint: Callable[..., Array] | None = None
    complex_cgf: object = None
    sensitivities: object = None
    """Saved modules may pass these two, which are not used."""
    derived: Callable[..., tuple[Array, ...]] = lambda *parameters: ()
    """From the parameters alone: the formulas of them that the other kernels share."""
    variables: tuple[str, ...] = ()
    derived_names: tuple[str, ...] = ()
    """Given these names, the kernels may leave out the arguments that they do not use."""


class Fused(NamedTuple):
    """The kernels, at given values of the parameters."""

    kernels: Kernels
    parameters: tuple[Array, ...]

    def derivatives(self, *point: Array) -> tuple[Array, ...]:
        return self.kernels.derivatives(*point, *alongside(point[0], self.parameters))

    def saddlepoint(self, *point: Array) -> Array:
        """The closed form, or None if there is none."""
        if self.kernels.saddlepoint is None:
            return None
        return self.kernels.saddlepoint(*point, *alongside(point[0], self.parameters))

    def swapped(self) -> "Fused":
        """For a pair with its two parts exchanged."""
        kernels = self.kernels

        def derivatives(t: Array, s: Array, *values: Array) -> tuple[Array, ...]:
            level, by_s, by_t, *hessian = kernels.derivatives(s, t, *values)
            return level, by_t, by_s, *hessian[::-1]

        solve = kernels.saddlepoint
        saddlepoint = solve and (lambda x, y, *values: solve(y, x, *values)[::-1])
        return Fused(Kernels(derivatives, saddlepoint), self.parameters)

    def of_first(self) -> "Fused":
        """For a pair's first part alone."""

        def derivatives(t: Array, *values: Array) -> tuple[Array, ...]:
            level, by_t, _, curvature, *_ = self.kernels.derivatives(t, 0 * t, *values)
            return level, by_t, curvature

        return Fused(Kernels(derivatives), self.parameters)
