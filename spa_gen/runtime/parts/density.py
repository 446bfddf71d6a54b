"""A variable known by its density, with a transform from quadrature.

Claims such as the lognormal and the Pareto have no closed-form CGF. Their density is fitted by
polynomials on panels, whose transform is known. Their tails, which decide where that transform and
the moments are finite, are declared or else read off the density far out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import factorial

import numpy as np
from scipy.special import logsumexp

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, log
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.centred import centred_from
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.leaves import Kernel
from spa_gen.runtime.parts.panel_transform import NOISE, PanelTransform
from spa_gen.runtime.parts.panels import Panels
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.split import Split, View

TOLERANCE = 1e-6
"""The default with a tabulated transform, whose long vertical lines make each digit costly."""


@dataclass(frozen=True, eq=False)
class Density(Part):
    """`log_density(y, *arguments)` on `support`.

    `upper_tail` is the end of the CGF's domain and the order from which moments are infinite;
    without it both tails are read off the density. `log_moment(k, *arguments)` is log E y**k,
    and `sampler(rng, size, *arguments)` gives single draws.
    """

    log_density: Kernel
    arguments: tuple[Array, ...]
    support: tuple[Array, Array]
    upper_tail: tuple[Array, Array] | None = None
    log_moment: Kernel | None = None
    sampler: Kernel | None = None

    tolerance = TOLERANCE
    noise = NOISE
    is_tabulated = can_centre = True

    @cached
    def transform(self) -> PanelTransform:
        """For a part with one row."""
        arguments = tuple(map(float, self.arguments))
        return _tabulated(self.log_density, arguments, *map(float, self.support))

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series) and not np.any(z.terms[0]):
            return z.compose(self._taylor(len(z.terms) - 1))
        return self.by_groups(lambda part, at: part.transform.cgf(at), z)

    def centred_cgf(self, z: Array) -> Array:
        curved = self.by_groups(lambda row, at: row.transform.past_linear(at), z)
        return centred_from(curved, self.cgf(z), self.bulk[0] * z)

    def _taylor(self, order: int) -> list[Array]:
        """Of the CGF at 0. A moderate number stands in for an infinite moment, for searches."""
        if self.log_moment is not None:
            moments: list[Array] = [1.0]
            for k in range(1, max(order, 2) + 1):
                stand_in = moments[-1] * 10 * k * (np.maximum(moments[1], 1) if k > 1 else 1)
                finite = k < self.facts.tail_index[1]
                moment = np.exp(self.log_moment(float(k), *self.arguments))
                moments.append(np.where(finite, moment, stand_in))
            # With a variance under 1% of the squared mean, the cumulants would cancel.
            if np.all(moments[2] > 1.01 * moments[1] ** 2):
                series = Series(m / factorial(k) for k, m in enumerate(moments[: order + 1]))
                return log(series).terms
        terms = self.for_each_row(lambda part: taylor_at_zero(part.transform, part.facts, order))
        return list(terms)

    def _split(self, z: Number, view: View) -> Split:
        return Split.of_density(self.cgf(z))

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        extent = Extent(low, high, origin, np.where(np.isfinite(high - low), high - low, 0.0))
        lower = (np.float64(np.inf),) * 2 if self.upper_tail else self._tail(-1)
        upper = self.upper_tail or self._tail(1)
        return Facts((-lower[0], upper[0]), density=extent, tail_index=(lower[1], upper[1]))

    def _tail(self, side: int) -> tuple[Array, Array]:
        """The rate of exponential decay and the power of the tail, from the density far out.

        Of points from 1e2 to 1e58, the last three with a finite log density give two slopes against
        y, and two against log y. A slope that holds steady, to 1%, is the rate or the power.
        """
        y = 10.0 ** np.arange(2, 62, 4).reshape(-1, 1) * np.ones(self.rows or 1)
        logs = self.log_density(side * y, *self.arguments) + 0 * y
        count = np.isfinite(logs).cumprod(axis=0).sum(axis=0)
        far, middle, near = (
            np.take_along_axis(np.stack([y, logs]), np.maximum(count - k, 0)[None, None], 1)[:, 0]
            for k in (1, 2, 3)
        )
        rates, powers = (
            [(b[1] - a[1]) / (f(a[0]) - f(b[0])) for a, b in ((far, middle), (middle, near))]
            for f in (np.positive, np.log)
        )
        light = (count < 3) | np.isfinite(self.support[side > 0]) | (rates[0] > 1.01 * rates[1])
        rate = np.where(light, np.inf, np.where(rates[0] < 0.99 * rates[1], 0.0, rates[0]))
        # Rounded, so that a whole power comes out whole: it decides which moments are infinite.
        is_power = (rate == 0) & (powers[0] < 1.01 * powers[1])
        power = np.where(is_power, np.round(powers[0] - 1, 9), np.inf)
        return (rate, power) if self.rows else (rate[0], power[0])

    def flaws(self) -> Iterator[tuple[Array, str]]:
        if self.upper_tail is None:
            log_mass, settled = self.for_each_row(
                lambda part: (part.transform.panels.log_mass, part.transform.panels.settled)
            )
            worst = np.exp(np.ravel(log_mass)[np.argmax(abs(log_mass))])
            rule = "the density must be at least 0 and integrate to 1 over its support"
            # A tenth of the default tolerance.
            yield ~(abs(log_mass) < 1e-7), f"{rule}, not to {worst:.9g}"
            yield np.logical_not(settled), "the density must be smooth enough to tabulate"

    def draw(self, rng: Generator, copies: Array) -> Array:
        if (sampler := self.sampler) is None:
            return rng.by_inversion(self, copies)
        return draw_one_by_one(
            self, rng, copies, lambda part, rng, size: sampler(rng, size, *part.arguments)
        )


@lru_cache(maxsize=64)
def _tabulated(
    log_density: Kernel, arguments: tuple[float, ...], low: float, high: float
) -> PanelTransform:
    values = tuple(map(np.float64, arguments))
    return PanelTransform(Panels(lambda y: log_density(y, *values), low, high))


def taylor_at_zero(transform: PanelTransform, facts: Facts, order: int) -> tuple[Array, ...]:
    """The CGF's Taylor coefficients.

    An infinite moment is replaced by that of the bulk: the values clipped at their 0.1% tails.
    """
    values, weights = transform.masses.values, transform.masses.weights
    running = np.cumsum(weights)
    bulk = np.clip(values, *values[np.searchsorted(running, [1e-3, 1 - 1e-3])])
    index = min(facts.tail_index)
    mean = (weights * (values if index > 1 else bulk)).sum()
    central: list[Array] = [1.0, 0.0]
    for k in range(2, order + 1):
        deviations = (values if k < index else bulk) - mean
        log_terms = np.log(weights) + k * np.log(abs(deviations))
        moment, sign = logsumexp(log_terms, b=np.sign(deviations) ** k, return_sign=True)
        central.append(np.nan_to_num(sign) * np.exp(moment) + _beyond(transform, facts, k))
    terms = log(Series(moment / factorial(k) for k, moment in enumerate(central))).terms
    return (np.float64(0), mean + _beyond(transform, facts, 1), *terms[2:])[: order + 1]


def _beyond(transform: PanelTransform, facts: Facts, k: int) -> float:
    """What a power tail adds to a moment past the last panel."""
    panels, total = transform.panels, 0.0
    edges = panels.cells.start[0], panels.cells.end[-1]
    for edge, index in zip(edges, facts.tail_index, strict=True):
        if k < index < np.inf:
            log_density = panels.log_density(np.array([edge]))[0] - panels.log_mass
            log_size = log_density + (k + 1) * np.log(abs(edge))
            total += np.sign(edge) ** k * np.exp(log_size) / (index - k)
    return total
