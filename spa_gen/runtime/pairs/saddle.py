"""Solving grad K(t, s) = (x, y)."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled
from spa_gen.runtime.pairs.parts import pair_derivatives, within_domain
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Fused

_MOST_STEPS = 300


class PairSaddle(NamedTuple):
    """The point with K, the Hessian's determinant and K_tt there. All are NaN without one."""

    t: Array
    s: Array
    level: Array
    determinant: Array
    k_tt: Array


def find_pair_saddle(pair: Part, x: Array, y: Array, start: Array = 0.0) -> PairSaddle:
    """Newton's method on the convex K - t x - s y, halving any step that fails to lower it.

    It starts from the closed form where there is one, and else from (`start`, 0).
    """
    found = PairSaddle(*np.full((5, x.size), np.nan))
    t, s, rows = filled(start, x), np.zeros(x.size), np.arange(x.size)
    if isinstance(pair, Fused) and pair.kernels.saddlepoint is not None:
        closed = pair.kernels.saddlepoint(x, y, *pair.parameters)
        usable = within_domain(pair, *closed) & np.isfinite(closed[0] + closed[1])
        t, s = np.where(usable, closed[0], t), np.where(usable, closed[1], s)
    best, step_t, step_s = np.full(x.size, np.inf), np.zeros(x.size), np.zeros(x.size)
    for _ in range(_MOST_STEPS):
        here, at_t, at_s = pair.take(rows), t + step_t, s + step_s
        level, k_t, k_s, k_tt, k_ts, k_ss = pair_derivatives(here, at_t, at_s)
        objective, rounding = (
            level - at_t * x - at_s * y,
            8 * EPS * (abs(at_t * x) + abs(at_s * y) + 1),
        )
        better = within_domain(here, at_t, at_s) & (objective <= best + rounding) & (k_tt > 0)
        miss_x, miss_y, slope = x - k_t, y - k_s, k_ts / k_tt
        given = k_ss - k_ts * slope
        newton_s = (miss_y - slope * miss_x) / given
        newton_t = miss_x / k_tt - slope * newton_s
        decrement = newton_t * miss_x + newton_s * miss_y
        close = (
            abs(miss_x)
            <= 1e-11 * np.minimum(np.sqrt(k_tt), abs(x) + 1e-3 * np.sqrt(k_tt)) + 8 * EPS * abs(x)
        ) & (
            abs(miss_y)
            <= 1e-11 * np.minimum(np.sqrt(k_ss), abs(y) + 1e-3 * np.sqrt(k_ss)) + 8 * EPS * abs(y)
        )
        done = better & (given > 1e-13 * k_ss) & (close | (decrement <= 4 * rounding * rounding))
        if done.any():
            for whole, value in zip(found, (at_t, at_s, level, given * k_tt, k_tt), strict=True):
                whole[rows[done]] = value[done]
        t, s, best = (
            np.where(better, at_t, t),
            np.where(better, at_s, s),
            np.where(better, objective, best),
        )
        step_t, step_s = (
            np.where(better, newton_t, step_t / 2),
            np.where(better, newton_s, step_s / 2),
        )
        going = ~done & np.isfinite(step_t + step_s + best)
        if not going.all():
            rows, x, y, t, s, best, step_t, step_s = (
                each[going] for each in (rows, x, y, t, s, best, step_t, step_s)
            )
        if not rows.size:
            break
    return found
