"""Vectorised, bracketed root finding."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled

Probe = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Takes points and their rows. Gives the residuals, their slopes, and which are small enough."""


def solve_increasing(
    probe: Probe, start: Array, low: Array = -np.inf, high: Array = np.inf, steps: int = 120
) -> Array:
    """Newton's method on an increasing function, bisecting when it strays or stalls.

    Returns the last point probed in each row. A NaN residual counts as too far from the start.
    """
    result = np.array(start, float)
    rows = np.arange(result.size)
    point, low, high = result.copy(), filled(low, result), filled(high, result)
    reach, last, before_last = 2.0, filled(np.inf, result), filled(np.inf, result)
    for _ in range(steps):
        residual, slope, done = probe(point, rows)
        result[rows] = point
        if done.all():
            break
        above = np.where(np.isnan(residual), point > start[rows], residual > 0)
        low, high = np.where(above, low, point), np.where(above, point, high)
        step = np.minimum(np.maximum(-residual / slope, -reach), reach)
        width = high - low
        trusted = (point + step > low) & (point + step < high)
        trusted &= (abs(step) < 0.5 * before_last) | np.isinf(width)
        fallback = np.where(
            np.isinf(width), np.where(above, -reach, reach), low + width / 2 - point
        )
        step = np.where(trusted, step, fallback)
        going = ~done & (width > 2 * EPS * abs(point)) & (abs(point) < 1e4)
        point, last, before_last, reach = point + step, abs(step), last, min(2 * reach, 256.0)
        if not going.all():
            if not going.any():
                break
            rows, point, low, high = rows[going], point[going], low[going], high[going]
            last, before_last = last[going], before_last[going]
    return result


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
        rising, falling = np.exp(v), np.exp(-v)
        one_sided = np.asarray((self.low == 0) | (self.high == 0))
        if one_sided.any():
            inverse = np.where(self.low == 0, falling, -rising) / self.scale
            near = 1 / (inverse + 1 / (self.low + self.high))
            near_slope = abs(near * (near * inverse))
            if one_sided.all():
                return near, near_slope
        upper, lower = rising / self.high, falling / self.low
        denominator = 2 / self.scale + upper - lower
        point = 2 * np.sinh(v) / denominator
        slope = 2 * ((rising + falling) / denominator / self.scale)
        slope = (slope + 2 * (1 / self.high - 1 / self.low) / denominator) / denominator
        if one_sided.any():
            return np.where(one_sided, near, point), np.where(one_sided, near_slope, slope)
        return point, slope
