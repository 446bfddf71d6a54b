"""Newton's method for many rows at once, with a bracket that catches it when it strays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.kernels import every, loop, select, some

FIRST_REACH, _LONGEST_REACH = 2.0, 256.0
_FURTHEST = 1e4
"""Unknowns are on a logarithmic scale, so one this large has left the range of floats."""


class Search(NamedTuple):
    """The state of a search for the root of an increasing function, which starts near 0.

    `reach` limits the next step, and doubles each time. The last two steps show a stall.
    """

    point: Array = np.float64(0)
    low: Array = np.float64(-np.inf)
    high: Array = np.float64(np.inf)
    reach: Array = np.float64(FIRST_REACH)
    last_step: Array = np.float64(np.inf)
    step_before: Array = np.float64(np.inf)

    def advanced(self, residual: Array, slope: Array) -> tuple["Search", Array]:
        """The next state, and whether no room is left. A NaN residual means too far from 0."""
        point, reach = self.point, self.reach
        above = (residual > 0) | (residual != residual) & (point > 0)
        low, high = select(above, self.low, point), select(above, point, self.high)
        step, width = np.minimum(np.maximum(-residual / slope, -reach), reach), high - low
        unbracketed = width == np.inf
        trusted = (point + step > low) & (point + step < high)
        trusted = trusted & ((abs(step) < 0.5 * self.step_before) | unbracketed)
        fallback = select(unbracketed, select(above, -reach, reach), low + width / 2 - point)
        step, reach = select(trusted, step, fallback), np.minimum(2 * reach, _LONGEST_REACH)
        stuck = ~((width > 2 * EPS * abs(point)) & (abs(point) < _FURTHEST))
        return Search(point + step, low, high, reach, abs(step), self.last_step), stuck


def solve_increasing(
    probe: Callable[[Array], tuple[Array, ...]], findings: int, steps: int = 120, start: Array = 0.0
) -> tuple[Array, ...]:
    """For use in a kernel. Returns the `findings` at the last point probed.

    `probe(point)` gives the residual, its slope, whether that is close enough, and the findings.
    """
    fields = len(Search._fields)

    def step(_: Array, state: tuple[Any, ...]) -> tuple[tuple[Any, ...], Array]:
        search = Search(*state[:fields])
        residual, slope, close, *found = probe(search.point)
        if every(close):
            return (*search, *found), close
        search, stuck = search.advanced(residual, slope)
        return (*search, *found), close | stuck

    return loop(step, (*Search(np.float64(0) + start), *[np.nan] * findings), steps)[fields:]


class Stretch(NamedTuple):
    """Maps the real line onto (low, high), so that power laws at either end become straight.

    An interval round 0 maps 0 to 0. One that ends at 0 maps 0 to about `scale` from that end.
    """

    low: Array
    high: Array
    scale: Array

    def at(self, v: Array) -> tuple[Array, Array]:
        """The point, and its derivative in v."""
        v = np.minimum(np.maximum(v, -705.0), 705.0)
        rising = np.exp(v)
        falling, one_sided = 1 / rising, (self.low == 0) | (self.high == 0)
        if some(one_sided):
            inverse = select(self.low == 0, falling, -rising) / self.scale
            near = 1 / (inverse + 1 / (self.low + self.high))
            near_slope = abs(near * (near * inverse))
            if every(one_sided):
                return near, near_slope
        upper, lower = rising / self.high, falling / self.low
        denominator = 2 / self.scale + upper - lower
        point = 2 * np.sinh(v) / denominator
        slope = 2 * ((rising + falling) / denominator / self.scale)
        slope = (slope + 2 * (1 / self.high - 1 / self.low) / denominator) / denominator
        if some(one_sided):
            return np.where(one_sided, near, point), np.where(one_sided, near_slope, slope)
        return point, slope

    def inverse(self, point: Array) -> Array:
        """The v that maps to a point, for an interval round 0. It is NaN outside."""
        half, above, below = point / self.scale, 1 - point / self.high, 1 - point / self.low
        root = np.sqrt(half * half + above * below) + abs(half)
        return np.where(point > 0, np.log(root / above), -np.log(root / below))
