"""A variable known by its density.

Claims such as the lognormal and the Pareto have no closed-form CGF. Their tails, which decide where
the transform and the moments are finite, are declared or else read off the density far out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import factorial

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.lifted.wide import Wide, has_exponentials
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.combinators import Mixture
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import Kernel, Point
from spa_gen.runtime.parts.points.integrals import integral_of
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.shapes import law_of_density
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.tabulated import Tabulated

_NO_TAIL = (np.float64(np.inf), np.float64(np.inf))
_MISSING_MASS = (
    ". If it does integrate to 1, some of its mass could not be found, such as a far, narrow bump. "
    "Declare that as a part of a Mixture, with a support close round it"
)


class ByDensity(Tabulated):
    """A density on `support`, of which nothing else is known."""

    support: tuple[Array, Array]
    _subject = "the density"

    def _advice(self, mass: float) -> str:
        """For a density whose mass was found to be this, and not 1."""
        return ""

    def _tail(self, side: int) -> tuple[Array, Array]:
        """The rate of exponential decay on one side, and the first infinite moment's order."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        extent = Extent(low, high, origin, np.where(np.isfinite(high - low), high - low, 0.0))
        lower, upper = self._tail(-1), self._tail(1)
        return Facts((-lower[0], upper[0]), density=extent, tail_index=(lower[1], upper[1]))

    def flaws(self) -> Iterator[tuple[Array, str]]:
        mass, error = self._by_chunks(ByDensity._mass)
        log_mass, settled = np.log(mass), error < 1e-7
        worst = np.exp(np.ravel(log_mass)[np.argmax(abs(log_mass))])
        rule = f"{self._subject} must be at least 0 and integrate to 1 over its support"
        # A tenth of the default tolerance.
        yield ~(abs(log_mass) < 1e-7), f"{rule}, not to {worst:.9g}{self._advice(worst)}"
        yield np.logical_not(settled), f"{self._subject} must be smooth enough to tabulate"

    def _mass(self) -> tuple[Array, Array]:
        scale, value, error = integral_of(self.law, self.rows or 1, tolerance=1e-10)
        return value * np.exp(scale), error * np.exp(scale)


@dataclass(frozen=True, eq=False)
class Density(ByDensity):
    """`log_density(y, *arguments)` on `support`.

    `upper_tail` is the end of the CGF's domain and the order from which moments are infinite;
    without it both tails are read off the density. `log_moment(k, *arguments)` is log E y**k,
    and `sampler(rng, size, *arguments)` gives single draws. `from_top` is the log density by the
    distance from the support's upper end.
    """

    log_density: Kernel
    arguments: tuple[Array, ...]
    support: tuple[Array, Array]
    upper_tail: tuple[Array, Array] | None = None
    log_moment: Kernel | None = None
    sampler: Kernel | None = None
    from_top: Kernel | None = None

    def _advice(self, mass: float) -> str:
        return _MISSING_MASS * int(mass < 1)

    @cached
    def law(self) -> Law:  # type: ignore[override]
        return law_of_density(
            self._formula, self.arguments, self.support, self._bulk(), self.from_top
        )

    @property
    def _formula(self) -> Kernel:
        is_fragile = self.upper_tail is None and has_exponentials(self.log_density)
        return partial(_without_underflow, self.log_density) if is_fragile else self.log_density

    def _bulk(self) -> tuple[Array, Array] | None:
        """A built-in family's centre and spread, from low moments that are sure to be finite."""
        if self.upper_tail is None:
            return None
        if self.log_moment is None:
            return np.minimum(1.0, self.support[1] / 2), np.minimum(1.0, self.support[1] / 2)
        order = np.minimum(0.5, self.upper_tail[1] / 3)
        first, second = (self.log_moment(k * order, *self.arguments) for k in (1, 2))
        variance = abs(second - 2 * first) / order**2
        centre = np.exp((second - first) / order - 1.5 * order * np.minimum(variance, 4))
        return centre, centre * np.sqrt(variance)

    def _taylor(self, order: int) -> list[Measured]:
        """Of the CGF at 0. A moderate number stands in for an infinite moment, for searches."""
        if self.log_moment is None:
            return super()._taylor(order)
        moments, scaled = list[Array]([1.0]), [Measured(1.0)]
        for k in range(1, order + 1):
            stand_in = moments[-1] * 10 * k * (np.maximum(moments[1], 1) if k > 1 else 1)
            moment = np.exp(self.log_moment(float(k), *self.arguments))
            moments.append(np.where(k < self.facts.tail_index[1], moment, stand_in))
            scaled.append(Measured(moments[-1], self._rounding * moments[-1]) / float(factorial(k)))
        terms = [Measured(0.0), *Series(scaled).log(0.0).terms[1:]]
        if order < 2:
            return terms
        # The cumulants of a narrow density cancel, and so come from its central moments.
        last, unit = terms[-1], (2 * abs(terms[2].value)) ** (order / 2) / float(factorial(order))
        cancels = last.error > 1e-8 * np.maximum(abs(last.value), unit)
        return super()._taylor(order) if np.any(cancels) else terms

    @cached
    def _rounding(self) -> Array:
        """Of a moment, whose log may be a difference of log gammas of the arguments."""
        return 64 * EPS * (4 + sum(map(abs, self.arguments)))

    def _tail(self, side: int) -> tuple[Array, Array]:
        if self.upper_tail is not None:
            return self.upper_tail if side > 0 else _NO_TAIL
        is_bounded = np.isfinite(self.support[side > 0])
        return read_tail(lambda y: self._formula(side * y, *self.arguments), self.rows, is_bounded)

    def flaws(self) -> Iterator[tuple[Array, str]]:
        if self.upper_tail is None:
            yield from super().flaws()

    def draw(self, rng: Generator, copies: Array) -> Array:
        if (sampler := self.sampler) is None:
            return rng.by_inversion(self, copies)
        return draw_one_by_one(
            self, rng, copies, lambda part, rng, size: sampler(rng, size, *part.arguments)
        )


def read_tail(log_density: Kernel, rows: int, is_bounded: Array) -> tuple[Array, Array]:
    """The rate of exponential decay and the power of a tail, from its density far out.

    Of points up to 1e58, three towards the last with a finite log density give two slopes against
    y, and two against log y. A slope that holds steady, to 1%, is the rate or the power.
    """
    if np.all(is_bounded):
        return _NO_TAIL
    y = 10.0 ** np.arange(0, 58.1, 0.25).reshape(-1, 1) * np.ones(rows or 1)
    logs = log_density(y) + 0 * y
    is_finite = np.isfinite(logs) & ~((logs < -700) & (logs > -750))  # Subnormals lack digits.
    last = len(y) - 1 - is_finite[::-1].argmax(axis=0)
    # A power tail that ends before it underflows has been cancelling, and is read further in.
    has_cancelled = (last > 24) & (np.where(is_finite, logs, 0).min(axis=0) > -600) & ~is_finite[-1]
    last = np.where(has_cancelled, last * 5 // 8, last)
    stride = np.clip(last // 8, 1, 16)
    far, middle, near = (
        np.take_along_axis(np.stack([y, logs]), np.maximum(line, 0)[None, None], 1)[:, 0]
        for line in (last, last - stride, last - 2 * stride)
    )
    rates, powers = (
        [(b[1] - a[1]) / (f(a[0]) - f(b[0])) for a, b in ((far, middle), (middle, near))]
        for f in (np.positive, np.log)
    )
    light = (last < 2) | is_bounded | ~(rates[0] <= 1.01 * rates[1])
    rate = np.where(light, np.inf, np.where(rates[0] < 0.99 * rates[1], 0.0, rates[0]))
    # Rounded, so that a whole power comes out whole: it decides which moments are infinite.
    is_power = (rate == 0) & (powers[0] < 1.01 * powers[1])
    power = np.where(has_cancelled, np.round(powers[0] - 1, 4), np.round(powers[0] - 1, 9))
    power = np.where(is_power, power, np.inf)
    return (rate, power) if rows else (rate[0], power[0])


def _without_underflow(log_density: Kernel, y: Array, *arguments: Array) -> Array:
    """A user's sum of exponentials would end where floats do, and so pass for a bounded tail."""
    logs = log_density(y, *arguments)
    if type(logs) is np.ndarray and (is_lost := ~(logs > -650)).any():
        lost = (Wide(np.broadcast_to(each, logs.shape)[is_lost]) for each in (y, *arguments))
        wide = Wide.of(log_density(*lost)).number
        logs[is_lost] = np.where(np.isnan(wide), logs[is_lost], wide)
    return logs


def fixed_where(spread: Array, amount: Array, part: Part) -> Part:
    """The part, but that amount in the rows with no spread. There its own arguments may be void."""
    if not np.any(is_fixed := np.less_equal(spread, 0)):
        return part
    if is_fixed.all():
        return Point(amount + np.zeros(np.shape(spread))[()])
    stand_ins = np.where(is_fixed, np.argmin(is_fixed), np.arange(is_fixed.size))
    return Mixture((part.take(stand_ins), Point(amount)), (1.0 * ~is_fixed, 1.0 * is_fixed))
