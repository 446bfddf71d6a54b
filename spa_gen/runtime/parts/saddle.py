"""Solving the saddlepoint equation K'(s) = x."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long, run
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, put
from spa_gen.runtime.numerics.kernels import every, select
from spa_gen.runtime.numerics.roots import Stretch, solve_increasing
from spa_gen.runtime.parts.base import Part


class Saddle(NamedTuple):
    """The saddlepoint, with K and K'' there. All are NaN where there is none."""

    s: Array
    level: Array
    curvature: Array


def find_saddle(part: Part, x: Array) -> Saddle:
    """For points strictly inside the support."""
    if not _has_closed_form(part):
        return run(_search, x.size, part, x)
    saddle = Saddle(*(filled(each, x) for each in _in_closed_form(part, x)))
    if (rows := np.flatnonzero(np.isnan(saddle.s))).size:
        put(saddle, rows, run(_search, rows.size, part.take(rows), x[rows]))
    return saddle


def quick_saddle(part: Part, x: Array) -> Saddle:
    """For use in a kernel. Where this gives NaN, `find_saddle` may still succeed."""
    return (_in_closed_form if _has_closed_form(part) else _search)(part, x)


def _has_closed_form(part: Part) -> bool:
    return part.fused is not None and part.fused.kernels.saddlepoint is not None


@fused_when_long
def _in_closed_form(part: Part, x: Array) -> Saddle:
    assert part.fused is not None
    level, slope, curvature = part.fused.derivatives(s := part.fused.saddlepoint(x))
    low, high = part.facts.domain
    # A closed form can lose its digits, or pick the wrong root, at extreme parameters.
    holds = (abs(slope - x) <= 2e-14 * abs(x)) & (s > low) & (s < high) & (curvature > 0)
    return Saddle(np.where(holds, s, np.nan), level, curvature)


def nearest_edge(low: Array, high: Array, x: Array) -> Array:
    if every(high == np.inf):
        return low
    return select(x - low <= high - x, low, high)


def balance(
    mean: Array, target: Array, variance: Array, push: tuple[Array, ...] = (0, 0, 0, 0)
) -> tuple[Array, Array]:
    """A residual for mean = target, and its slope. Both are measured from the support's edge.

    It is the log of a ratio, which is nearly straight however close the target is to the edge.
    `push` holds an extra term that raises the mean, one that lowers it, and their slopes.
    """
    up, down, up_slope, down_slope = push
    plus = np.maximum(mean, 0) + np.maximum(-target, 0) + up
    minus = np.maximum(-mean, 0) + np.maximum(target, 0) + down
    slope = variance / select(mean > 0, plus, minus) + up_slope / plus + down_slope / minus
    return np.log(plus / minus), slope


def softened(miss: Array, slope: Array, scale: Array) -> tuple[Array, Array]:
    """A residual and its slope where the support has no edge. It is logarithmic beyond `scale`."""
    return np.arcsinh(miss / scale), slope / np.hypot(miss, scale)


def _search(part: Part, x: Array) -> Saddle:
    support, (mean, spread) = part.facts.support, part.bulk
    edge = nearest_edge(support.low, support.high, x)
    bounded = np.isfinite(edge)
    distance = select(bounded, abs(mean - edge), np.maximum(abs(x - mean), spread))
    stretch = Stretch(*part.facts.domain, distance / spread / spread)

    def probe(v: Array) -> tuple[Array, ...]:
        s, rate = stretch.at(v)
        level, slope, curvature = part.derivatives(s)
        miss, rounding = slope - x, 4 * EPS * (abs(x) + abs(s) * curvature)
        residual, rise = balance(slope - edge, x - edge, curvature)
        if not every(bounded):
            soft = softened(miss, curvature, abs(x - mean) + spread)
            residual, rise = select(bounded, residual, soft[0]), select(bounded, rise, soft[1])
            rounding = rounding + select(bounded, 0.0, 1e-16 * np.sqrt(curvature))
        close = (abs(miss) <= rounding) & np.isfinite(curvature)
        return residual, rise * rate, close, s, level, curvature, miss

    s, level, curvature, miss = solve_increasing(probe, 4)
    allowed = 1e-6 * np.minimum(abs(x - edge), abs(x) + np.sqrt(curvature)) + 8 * EPS * abs(x)
    return Saddle(*(select(abs(miss) <= allowed, each, np.nan) for each in (s, level, curvature)))
