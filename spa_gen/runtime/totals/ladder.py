"""The steps by which claims set new records over premiums. Ruin is a geometric sum of them.

With Poisson arrivals of claims X, a step has the density P(X > y) / E X, and so the transform
(M(z) - 1) / (z E X). That formula serves for a smooth claim with a closed form. The step of any
other claim is known by its density.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.inverters.cover import tail_at
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import (
    Number,
    expm1,
    if_any,
    log,
    log1p,
    log_add,
    real_of,
    value_of,
    where,
)
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.numerics.measured import Measured, composed, is_measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part, zero_point
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.of_loss import RuinStep
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.split import ENVELOPE, TIGHT_ENVELOPE, Split, View
from spa_gen.runtime.totals.inverted import OfLoss, stretches_of

_TERMS, _NEAR = 9, 0.02
"""The transform cancels near 0. Within this share of its radius, so many terms of its series give
every digit."""
_RAREST = 1e-10
"""Steps so long that each doubling has less chance than this are never drawn."""


def Ladder(claim: Part) -> Part:
    facts = claim.facts
    kinks = facts.density.union(facts.atoms)
    is_smooth = (kinks.low == 0) & (kinks.step == 0) & ~facts.density.empty & (facts.domain[1] > 0)
    if claim.structure.is_tabulated or not every(is_smooth):
        return _ByDensity(claim)
    mean = claim.cumulants(1)[0]
    moments = Series([0.0, *claim.taylor(zero_point(claim), _TERMS + 1, 1 / mean)[1:]]).exp(
        1.0, 1.0
    )
    return _ByTransform(claim, mean, tuple(moments.terms[2:]))


class _Step(RuinStep):
    def flaws(self) -> Iterator[tuple[Array, str]]:
        facts = self.loss.facts
        yield facts.support.low < 0, "Ruin's X must never be negative"
        yield facts.support.high <= 0, "Ruin's X must not be always zero"
        yield facts.tail_index[1] <= 1, "Ruin's X must have a finite mean"
        yield self.loss.cumulants(1)[0] == 0, "Ruin's X has a mean too small for a float"

    def _facts(self) -> Facts:
        claim = self.loss.facts
        kinks = Extent.point(0.0).union(claim.atoms).union(claim.density)
        density = Extent(np.float64(0), claim.support.high, np.float64(0), kinks.step)
        domain, indexes = (-np.inf, claim.domain[1]), (np.inf, claim.tail_index[1] - 1)
        return Facts(domain, density=density, tail_index=indexes)

    def _taylor(self, order: int) -> list[Measured]:
        """From the claim's moments. A moderate number stands in for an infinite one."""
        unit = self.loss.cumulants(1)[0]
        cumulants = self.loss.measured_cumulants(order + 1, 1 / unit)
        terms = [each / float(factorial(n)) for n, each in enumerate(cumulants, 1)]
        mean, *higher = Series([0.0, *terms]).exp(1.0, 1.0).terms[1:]
        moments = [Measured(1.0)]
        for k, moment in enumerate(higher, 1):
            stand_in = moments[-1] * 10 * (moments[1] if k > 1 else 1)
            moments.append(where(k < self.facts.tail_index[1], moment / mean, stand_in))
        logs = Series(moments).log(0.0).terms
        return [Measured(0.0), *(logs[k] * unit**k for k in range(1, order + 1))]

    def draw(self, rng: Generator, copies: Array) -> Array:
        if self.rows:
            return rng.by_inversion(self, copies)
        return draw_one_by_one(self, rng, copies, _Step._draw_by_rejection)

    def _claim_tail(self, y: Array) -> Array:
        goal = Goal(1e-6, np.log(1e-7 * _RAREST) - np.log1p(y / self.loss.cumulants(1)[0]))
        return tail_at(inverter_of(self.loss), Kind.ABOVE, y, goal).number

    @cached
    def _stairs(self) -> tuple[Array, Array]:
        """Edges that rise in a fixed ratio, and the claim's sf on each."""
        mean, edges = self.loss.cumulants(1)[0], np.zeros(1)
        tails = self._claim_tail(edges)
        while edges[-1] < mean or tails[-1] * edges[-1] > _RAREST * mean and edges[-1] < 1e290:
            more = max(edges[-1], mean / 64) * 16 ** np.linspace(0, 1, 65)[1:]
            edges, tails = np.r_[edges, more], np.r_[tails, self._claim_tail(more)]
        return edges, np.maximum(tails, 0)

    def _draw_by_rejection(self, rng: Generator, size: int) -> Array:
        """Under stairs above the claim's sf. Only points near a stair's top need the sf itself."""
        (edges, tails), kept = self._stairs, np.empty(0)
        areas = np.diff(edges) * tails[:-1]
        while kept.size < size:
            stair = rng.choice(areas.size, size - kept.size + 16, p=areas / areas.sum())
            y = rng.uniform(edges[stair], edges[stair + 1])
            heights = tails[stair] * rng.random(y.size)
            is_under = heights <= tails[stair + 1]
            is_under[~is_under] = heights[~is_under] <= self._claim_tail(y[~is_under])
            kept = np.r_[kept, y[is_under]]
        return kept[:size]


@dataclass(frozen=True, eq=False)
class _ByDensity(_Step, OfLoss):
    _has_density = True

    @cached
    def law(self) -> Law:  # type: ignore[override]
        stretches = stretches_of(self.loss, Kind.ABOVE, np.float64(0), self.facts.density.high)
        return Law(stretches).weighted(1 / self.loss.cumulants(1)[0])


@dataclass(frozen=True, eq=False)
class _ByTransform(_Step):
    """`series` has the transform's Taylor coefficients in z * mean, from order 1."""

    loss: Part
    mean: Array
    series: tuple[Array, ...]

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series) and is_measured(z) and not np.any(z.terms[0]):
            return composed(z, self._taylor(len(z.terms) - 1))
        u, growth = z * self.mean, np.maximum(self.series[0], self.series[-1] ** (1 / _TERMS))
        is_near = abs(value_of(u)) * growth < _NEAR
        if not some(is_near):
            return self._from_claim(z)
        excess: Number = 0.0
        for coefficient in reversed(self.series):
            excess = (excess + coefficient) * u
        return (
            log1p(excess) if every(is_near) else where(is_near, log1p(excess), self._from_claim(z))
        )

    def _from_claim(self, z: Number) -> Number:
        claim = self.loss.cgf(z)
        grows = real_of(claim) > 0  # Then M is taken out, as it may not fit in a float.
        sign = where(grows, -1.0, 1.0)
        return where(grows, claim, 0.0) + log(sign * expm1(sign * claim) / (z * self.mean))

    def _split(self, z: Number, view: View) -> Split:
        """Once the claim's phase has turned, |M - 1| swings up to 1 + |M|, its envelope."""
        total = self.cgf(z)
        if view.winding is None or not some(has_turned := ~self._turns_little(z)):
            return Split.of_density(total)

        def top() -> list[Number]:
            modulus = real_of(self.loss.split(z, ENVELOPE).total)
            return [log_add(modulus, 0 * modulus) - np.log(abs(z) * self.mean)]

        return Split.of_density(where(has_turned, if_any(has_turned, top)[0], total))

    def _turns_little(self, z: Number) -> Array:
        return self.loss._keeps_phase(z, TIGHT_ENVELOPE) & (abs(self.loss.cgf(z).imag) < np.pi)
