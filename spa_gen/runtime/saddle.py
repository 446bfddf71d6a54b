"""Solving the saddlepoint equation K'(s) = x."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Fused
from spa_gen.runtime.roots import Stretch, solve_increasing


class Saddle(NamedTuple):
    """The saddlepoint, with K and K'' there. All are NaN where there is none."""

    s: Array
    level: Array
    curvature: Array


def find_saddle(part: Part, x: Array) -> Saddle:
    """For points strictly inside the support: the closed form where it holds, else a search."""
    if not isinstance(part, Fused) or part.kernels.saddlepoint is None:
        return _search(part, x)
    s = part.kernels.saddlepoint(x, *part.parameters)
    level, slope, curvature = part.kernels.derivatives(s, *part.parameters)
    low, high = part.facts.domain
    # A closed form can lose its digits, or pick the wrong root, at extreme parameters.
    holds = (abs(slope - x) <= 2e-14 * abs(x)) & (s < high) & (curvature > 0)
    if np.any(low > -np.inf):
        holds &= s > low
    if holds.all():
        return Saddle(s, level, curvature)
    saddle = Saddle(*(filled(value, x) for value in (s, level, curvature)))
    rows = np.flatnonzero(~holds)
    for whole, searched in zip(saddle, _search(part.take(rows), x[rows]), strict=True):
        whole[rows] = searched
    return saddle


def nearest_edge(low: Array, high: Array, x: Array) -> Array:
    return np.where(x - low <= high - x, low, high)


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
    return np.log(plus / minus), variance / np.where(
        mean > 0, plus, minus
    ) + up_slope / plus + down_slope / minus


def softened(miss: Array, slope: Array, scale: Array) -> tuple[Array, Array]:
    """A residual and its slope where the support has no edge. It is logarithmic beyond `scale`."""
    return np.arcsinh(miss / scale), slope / np.hypot(miss, scale)


def _search(part: Part, x: Array) -> Saddle:
    support, (mean, spread) = part.facts.support, part.bulk
    edge = nearest_edge(support.low, support.high, x)
    scale = (
        np.where(np.isfinite(edge), abs(mean - edge), np.maximum(abs(x - mean), spread))
        / spread
        / spread
    )
    stretch = Stretch(*part.facts.domain, scale)
    found = np.empty((4, x.size))

    def probe(v: Array, rows: Array) -> tuple[Array, Array, Array]:
        s, rate = pick(stretch, rows).at(v)
        level, slope, curvature = part.take(rows).derivatives(s)
        target, anchor = x[rows], edge[rows]
        miss = slope - target
        found[0, rows], found[1, rows], found[2, rows], found[3, rows] = s, level, curvature, miss
        residual, rise = balance(slope - anchor, target - anchor, curvature)
        bounded = np.isfinite(anchor)
        if not bounded.all():
            soft = softened(miss, curvature, abs(target - pick(mean, rows)) + pick(spread, rows))
            residual, rise = np.where(bounded, residual, soft[0]), np.where(bounded, rise, soft[1])
        close = abs(miss) <= 4 * EPS * (
            abs(target) + abs(s) * curvature
        ) + 1e-16 * ~bounded * np.sqrt(curvature)
        return residual, rise * rate, close & np.isfinite(curvature)

    solve_increasing(probe, np.zeros(x.size))
    s, level, curvature, miss = found
    solved = abs(miss) <= 1e-6 * np.minimum(
        abs(x - edge), abs(x) + np.sqrt(curvature)
    ) + 8 * EPS * abs(x)
    return Saddle(*(np.where(solved, value, np.nan) for value in (s, level, curvature)))
