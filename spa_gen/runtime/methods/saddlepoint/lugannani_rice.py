"""The saddlepoint formulas: Daniels's for a density, and Lugannani and Rice's for a tail."""

from collections.abc import Callable
from functools import partial, reduce
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from spa_gen.runtime.numerics.arrays import LOG_2PI, Array, pick
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.kernels import select, some
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, adds_up_rows
from spa_gen.runtime.parts.rows import by_groups
from spa_gen.runtime.parts.saddle import Saddle

_ORDER = 10
_ROOT_2 = 2**0.5
_PHI_0 = float(np.exp(-LOG_2PI / 2))

_LARGE_TERM, _LARGE_CHANGE = 0.3, 0.15
"""For c, and for the second order's relative change to a tail. From trials on score tests."""

_HEIGHTS = np.arange(1.0, 40.0)[:, None]
"""Over the tilted standard deviation. They find steps down to a sixth of that."""


class Correction(NamedTuple):
    """On the integers P(S > k) is solved at k + `offset`, with `factor(s)` in place of s in u."""

    offset: float
    factor: Callable[[Array], Array]
    coefficient: Callable[[int], float]
    """The Taylor coefficients of factor(s) / s."""


CORRECTIONS = {
    "first": Correction(1.0, lambda s: -np.expm1(-s), lambda n: (-1) ** n / factorial(n + 1)),
    "first_lower": Correction(0.0, np.expm1, lambda n: 1 / factorial(n + 1)),
    "second": Correction(
        0.5, lambda s: 2 * np.sinh(s / 2), lambda n: (1 - n % 2) / 2**n / factorial(n + 1)
    ),
    "third": Correction(0.5, lambda s: s, lambda n: float(n == 0)),
}


class Tail(NamedTuple):
    """The tail on the side of s is Phi(-|w|) + phi(w) * `term`, with w**2 = 2 * `exponent`."""

    s: Array
    exponent: Array
    term: Array

    @classmethod
    def plain(cls, s: Array, exponent: Array, u: Array) -> "Tail":
        w = _ROOT_2 * np.sqrt(exponent)
        return cls(s, exponent, (w - abs(u)) / (w * abs(u)))

    @property
    def factor(self) -> Array:
        """That tail over exp(-exponent)."""
        return 0.5 * erfcx(np.sqrt(self.exponent)) + _PHI_0 * self.term

    def probability(self, upper: bool, log: bool) -> tuple[Array, Array]:
        """The wanted tail within [0, 1], and where it had to be clipped or does not exist."""
        factor = self.factor
        near = np.exp(-self.exponent) * factor
        poor, near = ~((factor >= 0) & (near <= 1)), np.minimum(np.maximum(near, 0), 1)
        own_side = ~np.signbit(self.s) if upper else np.signbit(self.s)
        if log:
            small = np.minimum(np.log(np.maximum(factor, 0)) - self.exponent, 0)
            return select(own_side, small, np.log1p(-near)), poor
        return select(own_side, near, 1 - near), poor


def second_order_term(part: Part, saddle: Saddle) -> tuple[Array, Array]:
    """c = k4 / 8 - 5 k3**2 / 24, and k3, from the standardised derivatives at the saddlepoint."""
    k3, k4 = Series(part.taylor(saddle.s, 4, saddle.curvature**-0.5)).derivatives()[3:]
    return k4 / 8 - 5 * k3 * k3 / 24, k3


def log_density(part: Part, saddle: Saddle, x: Array, order: int) -> Array:
    value = saddle.level - saddle.s * x - 0.5 * (np.log(saddle.curvature) + LOG_2PI)
    return (
        value + np.log1p(np.maximum(second_order_term(part, saddle)[0], -1))
        if order == 2
        else value
    )


def tail_at(
    part: Part, saddle: Saddle, x: Array, order: int, step: Array, correction: str
) -> tuple[Tail, Array]:
    """The formula, and the rows so near the mean that it cancels. Off a lattice, no `step`."""
    s = saddle.s
    slope = s if step is None else CORRECTIONS[correction].factor(s * step) / step
    u = slope * np.sqrt(saddle.curvature)
    tail = Tail.plain(s, s * x - saddle.level, u)
    if order == 2:
        tail = tail._replace(term=tail.term + _next_term(tail, u, *second_order_term(part, saddle)))
    # The more claims there are, the more the exponent cancels, and the wider the band must be.
    mean, spread = part.bulk
    band = (0.2 if order == 2 else 2e-3) * (1 + abs(mean) / spread) ** (0.25 if order == 2 else 0.5)
    return tail, abs(u) < band


def _next_term(tail: Tail, u: Array, c: Array, k3: Array) -> Array:
    return (
        c / abs(u) - abs(u) ** -3 - np.sign(tail.s) * k3 / (2 * u * u) + (2 * tail.exponent) ** -1.5
    )


def is_suspect(part: Part, saddle: Saddle, tail: Tail) -> Array:
    """Whether the tilt shows the total to be skewed: a quick test, before `is_unreliable`."""
    excess = tail.term * _ROOT_2 * np.sqrt(tail.exponent)  # w / u - 1
    is_skewed = (abs(tail.term) > 0.25) | (excess > 0.25) | (excess < -0.6)
    if not some(has_only_atoms := part.facts.density.empty):
        return is_skewed
    growth = saddle.curvature / part.bulk[1] ** 2
    return is_skewed | has_only_atoms & ((excess < -0.12) | (growth > 2) | (growth < 0.5))


def second_order_flaws(part: Part, saddle: Saddle, x: Array) -> tuple[Array, Array]:
    """Whether the second order is not small, and whether the total may fall in stairs.

    A few large amounts among many small ones do both.
    """
    (c, k3), u = second_order_term(part, saddle), saddle.s * np.sqrt(saddle.curvature)
    tail = Tail.plain(saddle.s, saddle.s * x - saddle.level, u)
    change = _PHI_0 * _next_term(tail, u, c, k3) / tail.factor
    is_poor = ~(abs(c) < _LARGE_TERM) | (abs(u) > 0.05) & ~(abs(change) < _LARGE_CHANGE)
    return is_poor, part.facts.density.empty & (u * u * (abs(c) + k3 * k3) > 0.02)


def is_unreliable(part: Part, saddle: Saddle, x: Array) -> Array:
    is_poor, is_lumpy = second_order_flaws(part, saddle, x)
    if (rows := np.flatnonzero(is_lumpy & ~is_poor)).size:
        is_poor[rows] = _has_stairs(part.take(rows), pick(saddle, rows))
    return is_poor


def _has_stairs(part: Part, saddle: Saddle) -> Array:
    """Large amounts of nearly one size make the tail fall in steps, which no derivative shows.

    The tilted transform then revives up the line, where those amounts are in phase.
    """
    heights = _HEIGHTS / np.sqrt(saddle.curvature)
    z = saddle.s + 1j * heights
    levels = by_groups(part, lambda one, at: one.cgf(at), z) if adds_up_rows(part) else part.cgf(z)
    sizes = np.exp(levels.real - saddle.level)
    changes = 2 * (sizes - np.minimum.accumulate(sizes)) * abs(saddle.s / z)
    # A lattice's own steps are allowed for by its correction.
    return np.any((changes > _LARGE_CHANGE) & ~(heights * part.facts.atoms.step > np.pi), axis=0)


def tail_near_mean(
    part: Part, saddle: Saddle, x: Array, order: int, step: Array, correction: str
) -> Tail:
    """From series in s, wherever those converge well."""
    series = partial(_series_at_mean, part, order, step, correction)
    radius, w_over_z, term = kept(part, ("series at the mean", order, correction), series)
    z = saddle.s * part.bulk[1]
    near = Tail(
        saddle.s, (z * _evaluate(w_over_z, z)) ** 2 / 2, np.copysign(1, z) * _evaluate(term, z)
    )
    plain, inside = tail_at(part, saddle, x, order, step, correction)[0], abs(z) < 0.04 * radius
    return Tail(*(np.where(inside, *each) for each in zip(near, plain, strict=True)))


def _evaluate(series: Series, z: Array) -> Array:
    return reduce(lambda total, term: total * z + term, series.terms[::-1])


def _series_at_mean(
    part: Part, order: int, step: Array, correction: str
) -> tuple[Array, Series, Series]:
    """In z = s * sd: a radius of convergence, w / z, and the factor of phi(w) in the upper tail."""
    spread = part.bulk[1]
    k = [0.0, *part.cumulants(_ORDER, 1 / spread)]

    def derivative(n: int, shift: int = 0) -> Series:
        """z**shift times the n-th derivative of the standardised CGF."""
        return Series([0.0] * shift + [k[n + j] / factorial(j) for j in range(_ORDER - 1 - shift)])

    w_over_z = Series(2 * (n - 1) * k[n] / factorial(n) for n in range(2, _ORDER + 1)) ** 0.5
    curvature, ratio = derivative(2), 0.0 if step is None else step / spread
    factor = Series(CORRECTIONS[correction].coefficient(n) * ratio**n for n in range(_ORDER - 1))
    term = Series((curvature**-0.5 / factor - 1 / w_over_z).terms[1:])
    if order == 2:
        third = derivative(3, 1)
        second = derivative(4, 2) / 8 * curvature**-2.5 - 5 / 24 * third * third * curvature**-3.5
        second = second - curvature**-1.5 - third / 2 * curvature**-2.5 + w_over_z**-3.0
        term = Series(a + b for a, b in zip(term.terms, [*second.terms[3:], 0.0, 0.0], strict=True))
    growth = ratio / 6
    for n in range(3, _ORDER + 1):
        growth = np.maximum(growth, abs(k[n] / factorial(n - 2)) ** (1 / (n - 2)))
    return 1 / growth, w_over_z, term
