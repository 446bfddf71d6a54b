"""A density as piecewise polynomials, whose transform is then known at any complex point.

The support is cut into panels, which double in width out into a tail. On each, the density is
expanded in Legendre polynomials. A panel is halved until its high coefficients vanish, so panels
crowd round kinks and peaks. The fit is relative, so far tails keep their digits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp

from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.caching import cached

DEPTH = 200.0
"""Panels lighter than exp(-DEPTH), or 1e-87, are left out. It limits the work in a power tail."""
DEGREE, _NODE_COUNT = 21, 32
"""The coefficients kept, and those worked out. The other 11 must vanish for a panel to fit."""
NODES, WEIGHTS = legendre.leggauss(_NODE_COUNT)
_TO_LEGENDRE = (
    legendre.legvander(NODES, _NODE_COUNT - 1) * WEIGHTS[:, None] * (np.arange(_NODE_COUNT) + 0.5)
)
_PROBES = np.r_[-1, NODES, 1]
_MOST_VARIATION = 9.0
"""Of the log density over a panel. The fit is relative to its top, so its foot loses 4 digits."""
_MOST_TRIED = 24_000
"""A work limit on the panels tried."""

LogDensity = Callable[[Array], Array]


class Cells(NamedTuple):
    """Intervals, with the log density at each one's Gauss nodes (down the first axis)."""

    start: Array
    end: Array
    log_values: Array

    @property
    def half(self) -> Array:
        return (self.end - self.start) / 2

    @property
    def points(self) -> Array:
        return self.start + self.half * (1 + NODES[:, None])

    @property
    def log_weights(self) -> Array:
        return self.log_values + np.log(WEIGHTS[:, None] * self.half)


class Spike(NamedTuple):
    """A sliver by the support's end, over which the density is replaced by its mean."""

    start: float
    end: float
    log_mean: float


class Panels:
    """Panels on each of which the density is a polynomial, to a relative `tolerance`.

    `breaks` are known kinks. The search for mass starts at distances within `span` of the
    support's end, by default nearly all floats. `settled` is False if the density was too rough to
    fit. The default tolerance is about 100 roundings.
    """

    def __init__(
        self,
        log_density: LogDensity,
        low: float,
        high: float,
        breaks: Array = (),
        tolerance: float = 2e-14,
        depth: float = DEPTH,
        span: tuple[float, float] = (1e-301, 1e301),
    ) -> None:
        self.low, self.high, self.depth, self.tolerance = low, high, depth, tolerance
        self._log_density, self.settled = log_density, True
        # So loose a tolerance means that the density comes from an inversion, costly by a kink.
        self._inverted = tolerance > 1e-8
        self.spikes = [spike for side in (-1, 1) if (spike := self._spike(side))]
        breaks = np.r_[breaks, [edge for spike in self.spikes for edge in spike[:2]]]
        self.cells = self._fitted(np.unique(np.r_[self._first_edges(span), breaks]))

    def _spike(self, side: int) -> Spike | None:
        """Floats are too coarse by an end other than 0 to follow an infinite density there."""
        end = self.high if side > 0 else self.low
        if end == 0 or np.isinf(end) or self._inverted:
            return None
        # At 2**-28 of the end, floats still give the distance to it 24 bits. Within the sliver the
        # density is taken as distance**(power - 1), which is infinite if the power is below 1.
        width = 2.0 ** np.floor(np.log2(min(abs(end) * 2.0**-28, (self.high - self.low) / 1e3)))
        far, near = self._log_density(end - side * width * np.array([1, 0.5])) + np.zeros(2)
        if not 0 < (power := 1 + (far - near) / np.log(2)) < 0.999:
            return None
        inner = end - side * width
        return Spike(min(end, inner), max(end, inner), far - np.log(power))

    def log_density(self, y: Array) -> Array:
        values = self._log_density(y) + np.zeros(y.shape)
        for start, end, log_mean in self.spikes:
            values = np.where((y >= start) & (y <= end), log_mean, values)
        return np.where(np.isnan(values), -np.inf, values)

    def _first_edges(self, span: tuple[float, float]) -> Array:
        """Powers of two out from the end or from 0, as far as any mass is seen."""
        low, high = self.low, self.high
        if np.isfinite(high - low):
            return np.array([low, high])
        centre = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
        edges = [np.array([centre])]
        for side in (side for side, end in ((-1, low), (1, high)) if np.isinf(end)):
            distance = 2.0 ** np.arange(*np.rint(np.log2(span)))
            distance = distance[distance > 1e-12 * abs(centre)]  # Any less is lost in rounding.
            log_mass = self.log_density(centre + side * distance) + np.log(distance)
            seen = np.flatnonzero(log_mass >= min(-self.depth - 5, log_mass.max()))
            peak = np.argmax(log_mass)
            # One panel takes all within 2**-12 of the peak's distance. Halving may refine it.
            edges.append(centre + side * distance[max(seen[0] - 1, peak - 12, 0) : seen[-1] + 2])
        return np.concatenate(edges)

    def _fitted(self, edges: Array) -> Cells:
        kept: list[Cells] = []
        start, end, count = edges[:-1], edges[1:], 0
        while start.size:
            half = (end - start) / 2
            points = start + half * (1 + _PROBES[:, None])
            points[0], points[-1] = np.nextafter(start, end), np.nextafter(end, start)
            if self._inverted:
                points[0], points[-1] = points[1], points[-2]
            probed = self.log_density(points)
            inner = np.where(probed[1:-1] == np.inf, 700.0, probed[1:-1])  # exp(700) is finite.
            top = inner.max(axis=0)
            coefficients = np.einsum("np,nk->kp", np.exp(inner - top), _TO_LEGENDRE)
            # Rounding in y, and in a large log density, is no sign of a poor fit.
            extreme, varies = np.maximum(abs(start), abs(end)), top - inner.min(axis=0) > 1e-3
            rounding = EPS * (abs(top) + 4 * _MOST_VARIATION * extreme / half * varies)
            smooth = abs(coefficients[DEGREE:]).max(axis=0) <= self.tolerance + 4 * rounding
            smooth &= probed.max(axis=0) - probed.min(axis=0) <= _MOST_VARIATION
            on_edge = (start == self.low) | (end == self.high)  # The density may be infinite there.
            light = ~(np.where(on_edge, top, probed.max(axis=0)) + np.log(2 * half) > -self.depth)
            if not kept and light.all():  # A narrow peak lies beside the highest value seen.
                light = probed.max(axis=0) < np.sort(probed.max(axis=0))[-2:][0]
                light |= top == -np.inf
                smooth[:] = False
            narrow = (half <= 64 * EPS * extreme) | (half < 1e-300)  # The nodes would run together.
            count += start.size
            if count > _MOST_TRIED:
                self.settled, narrow = False, np.ones(start.size, bool)
            if (done := ~light & (smooth | narrow)).any():
                kept.append(Cells(start[done], end[done], inner[:, done]))
            start, end = self._halved(start[~light & ~done], end[~light & ~done])
        if not kept:
            return Cells(np.empty(0), np.empty(0), np.empty((_NODE_COUNT, 0)))
        cells = Cells(*(np.concatenate(field, axis=-1) for field in zip(*kept, strict=True)))
        return pick(cells, np.argsort(cells.start))

    def _halved(self, start: Array, end: Array) -> tuple[Array, Array]:
        """A panel at an end of the support is cut into many, shrinking towards that end."""
        at_low = (start == self.low) & (end < self.high)
        at_high = (end == self.high) & (start > self.low)
        plain = ~at_low & ~at_high
        middle = (start[plain] + end[plain]) / 2
        starts, ends = [start[plain], middle], [middle, end[plain]]
        low_panels = zip(start[at_low], end[at_low], strict=True)
        for edge, other in [*low_panels, *zip(end[at_high], start[at_high], strict=True)]:
            # Only at 0 are floats fine enough for many cuts at once to be of use.
            cuts = edge + (other - edge) * 2.0 ** -np.arange(32 if edge == 0 else 4)
            cuts = np.unique(np.r_[edge, other, cuts[1:]])
            starts, ends = [*starts, cuts[:-1]], [*ends, cuts[1:]]
        return np.concatenate(starts), np.concatenate(ends)

    @cached
    def log_masses(self) -> Array:
        return logsumexp(self.cells.log_weights, axis=0)

    @cached
    def log_mass(self) -> float:
        return logsumexp(self.log_masses) if self.log_masses.size else -np.inf

    def over(self, start: Array, end: Array) -> Cells:
        """Fresh Gauss nodes for intervals that each lie within a panel."""
        points = start + (end - start) / 2 * (1 + NODES[:, None])
        if not self._inverted:
            return Cells(start, end, self.log_density(points))
        own = pick(self.cells, np.searchsorted(self.cells.start, start, "right") - 1)
        series = np.einsum("np,nk->kp", np.exp(own.log_values), _TO_LEGENDRE)
        values = legendre.legval((points - own.start) / own.half - 1, series, tensor=False)
        return Cells(start, end, np.log(np.maximum(values, 0)))

    def legendre(self, values: Array) -> Array:
        """The coefficients of each panel's polynomial through values at its nodes."""
        return np.einsum("np,nk->kp", values, _TO_LEGENDRE[:, :DEGREE])

    def graded(self) -> Cells:
        """The cells, with the two outermost cut ever finer so that any real tilt is resolved."""
        start, end = self.cells.start, self.cells.end
        shares = 2.0 ** -np.arange(1, 44)  # Down to 1e-13 of the panel, some 500 roundings.
        by_low = start[0] + (end[0] - start[0]) * shares * (start[0] == self.low)
        by_high = end[-1] - (end[-1] - start[-1]) * shares * (end[-1] == self.high)
        cuts = np.unique(np.concatenate([start, end, by_low, by_high]))
        owner = np.searchsorted(start, cuts[:-1], "right") - 1
        covered = cuts[:-1] < end[owner]
        return self.over(cuts[:-1][covered], cuts[1:][covered])
