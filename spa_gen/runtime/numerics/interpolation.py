"""A costly function as polynomials on panels, each with its error checked.

On each panel the function is expanded in Chebyshev polynomials. The first terms are kept, and the
size of the others estimates the error. A panel that misses the tolerance is cut up and tried again.
If the function has a lower end, the polynomials are in the log of the distance from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, pick
from spa_gen.runtime.numerics.kernels import last_reached, look_up, loop, select

_DEGREE, _NODE_COUNT = 8, 14
"""A low degree is quick to evaluate. The 5 further coefficients show the error."""
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1))
_TO_POWERS = np.transpose(
    [
        np.r_[chebyshev.cheb2poly(row), np.zeros(_DEGREE - n)]
        for n, row in enumerate(np.eye(_DEGREE + 1))
    ]
)
_MOST_PANELS, _MOST_NEWTON_STEPS = 4096, 8

Function = Callable[[Array], Array]
"""For nodes with a panel in each column: values, their errors, and the errors allowed. Each has a
line for the function, and one for any other that must be smooth before a panel is trusted."""


class Panels(NamedTuple):
    """In order, with or without gaps. Each holds its start, and not its end."""

    starts: Array
    ends: Array
    errors: Array
    first: Array
    last: Array
    """The values at its two ends."""
    middles: Array
    halves: Array
    powers: Array


_NO_PANELS = Panels._make([*np.empty((7, 0)), np.empty((_DEGREE + 1, 0))])


@dataclass(frozen=True, eq=False)
class Interpolant:
    """It gives NaN where it has no panel."""

    low: float
    panels: Panels = _NO_PANELS

    def inward(self, x: Array) -> Array:
        return np.log(x - self.low) if self.low > -np.inf else x

    def outward(self, t: Array) -> Array:
        return self.low + np.exp(t) if self.low > -np.inf else t

    def extended(
        self, function: Function, edges: Array, gaps: Array, points: Sample
    ) -> Interpolant:
        """With panels between these edges, wherever it has none and there are points to serve.

        `gaps` has a line of starts and one of ends. There the function may jump, and gets no panel.
        """
        old = self.panels
        starts, ends = np.sort(np.c_[gaps, [old.starts, old.ends]])
        bounds = np.r_[starts, ends]
        edges = np.union1d(edges, bounds[(bounds > edges[0]) & (bounds < edges[-1])])
        is_free = np.searchsorted(starts, edges[:-1], "right") == np.searchsorted(
            ends, edges[:-1], "right"
        )
        start, end, found = edges[:-1][is_free], edges[1:][is_free], [old]
        # Nodes up to a tenth of the points are spent freely. After that, a panel must hold
        # as many points as it would cost.
        spare = points.size // 10
        while True:
            held = points.count_between(start, end)
            spare -= _NODE_COUNT * int(np.count_nonzero(held))
            is_wanted = held > (0 if spare > 0 or not found[1:] else _NODE_COUNT)
            if not is_wanted.any():
                break
            panels, pieces = self._fitted(function, start[is_wanted], end[is_wanted])
            found.append(pick(panels, pieces == 1))
            start, end = self._cut(pick(panels, pieces > 1), pieces[pieces > 1], gaps[1])
        whole = Panels(*(np.concatenate(field, axis=-1) for field in zip(*found, strict=True)))
        order = np.argsort(whole.starts)[:_MOST_PANELS]
        return Interpolant(self.low, Panels(*(field.take(order, axis=-1) for field in whole)))

    def _fitted(self, function: Function, start: Array, end: Array) -> tuple[Panels, Array]:
        """Also the pieces that each needs: 1 if it fits, and 0 if cutting cannot help."""
        first, last = self.inward(start), self.inward(end)
        middle, half = (first + last) / 2, (last - first) / 2
        # Panels overlap a little, so that a jump on an edge is seen from both sides.
        half = 1.0002 * half
        x = self.outward(middle + half * _NODES[:, None])
        values, noise, allowed = function(x)
        series = np.einsum("kn,fnp->fkp", _TO_CHEBYSHEV, values)
        # The 1.5 allows for terms past the last, and the 2 for interpolation magnifying noise.
        misfit = 1.5 * abs(series[:, _DEGREE + 1 :]).sum(axis=1)
        error = misfit + 2 * noise.max(axis=1) + 8 * EPS * abs(values).max(axis=1)
        fits = (error <= allowed.min(axis=1)).all(axis=0)
        powers = np.einsum("jk,kp->jp", _TO_POWERS, series[0, : _DEGREE + 1])
        # The misfit shrinks as the width to the power degree + 1. The 1.3 is a margin.
        excess = np.nan_to_num((misfit / allowed.min(axis=1)).max(axis=0), nan=1e4, posinf=1e4)
        pieces = np.clip(np.ceil(1.3 * excess ** (1 / (_DEGREE + 1))), 2, 8).astype(int)
        # Values may be too noisy, and a jump never fits.
        may_gain = (2 * noise < allowed).all(axis=0).any(axis=0)
        may_gain &= end - start > 1e-7 * np.minimum(
            np.maximum(abs(start), abs(end)), end - self.low
        )
        panels = Panels(start, end, error[0], values[0, 0], values[0, -1], middle, half, powers)
        return panels, np.where(fits & np.isfinite(powers).all(axis=0), 1, pieces * may_gain)

    def _cut(self, panels: Panels, pieces: Array, gap_ends: Array) -> tuple[Array, Array]:
        """Evenly, but just past a gap into pieces that shrink towards it."""
        cuts = [(np.empty(0), np.empty(0))]
        for start, end, count in zip(panels.starts, panels.ends, pieces, strict=True):
            shares = np.arange(1, count) / count
            if start in gap_ends:
                shares = 2.0 ** np.arange(-count, 0)
            inner = self.outward(
                self.inward(start) + shares * (self.inward(end) - self.inward(start))
            )
            cuts.append((np.r_[start, inner], np.r_[inner, end]))
        start, end = concatenated(cuts)
        return start, end

    def at(self, x: Array) -> tuple[Array, Array]:
        """A kernel for the values and their errors."""
        panels, index = self.panels, last_reached(self.panels.starts, x)
        within = (x >= look_up(panels.starts, index)) & (x < look_up(panels.ends, index))
        place = (self.inward(x) - look_up(panels.middles, index)) / look_up(panels.halves, index)
        value = look_up(panels.powers[-1], index)
        for power in panels.powers[-2::-1]:
            value = value * place + look_up(power, index)
        return select(within, value, np.nan), look_up(panels.errors, index)

    def inverse_at(self, y: Array) -> tuple[Array, Array]:
        """A kernel for where a rising function reaches y, and the errors."""
        panels, index = self.panels, last_reached(self.panels.first, y)
        own = Panels._make([*(look_up(field, index) for field in panels[:-1]), None])
        powers = [look_up(power, index) for power in panels.powers]

        def newton(_: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
            place, value, slope = state[0], powers[-1], 0.0
            for power in powers[-2::-1]:
                value, slope = value * place + power, slope * place + value
            moved = np.minimum(np.maximum(place - (value - y) / slope, -1.0), 1.0)
            return (moved, slope, abs(value - y)), ~(abs(value - y) > own.errors / 10) | (
                y > own.last
            )

        start = np.minimum(2 * (y - own.first) / (own.last - own.first) - 1, 1.0)
        place, slope, miss = loop(newton, (start, np.nan, np.nan), _MOST_NEWTON_STEPS)
        x = self.outward(own.middles + own.halves * place)
        error = (
            (own.errors + miss) / slope * own.halves * (x - self.low if self.low > -np.inf else 1)
        )
        is_inside = (y >= own.first) & (y <= own.last) & (slope > 0)
        return select(is_inside, x, np.nan), error + 4 * EPS * abs(x)


class Sample(NamedTuple):
    """Some of `size` points, in order."""

    places: Array
    size: int

    @classmethod
    def of(cls, points: Array) -> Sample:
        """Enough to show where the rest lie, and quick to sort."""
        return cls(np.sort(points.flat[:: points.size // (1 << 13) + 1]), points.size)

    def count_between(self, start: Array, end: Array) -> Array:
        found = np.searchsorted(self.places, end) - np.searchsorted(self.places, start)
        # Where the sample is only a part, a panel that it misses may yet hold some.
        return (found + 0.5 * (self.size > self.places.size)) * (self.size / self.places.size)
