"""Solving grad K(t, s) = (x, y)."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.pairs.derivatives import Derivatives, derivatives_of
from spa_gen.runtime.pairs.parts import within_domain
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Fused

_MOST_STEPS = 300


class PairSaddle(NamedTuple):
    """The point, with K and the Hessian's determinant there. All are NaN without one."""

    t: Array
    s: Array
    level: Array
    determinant: Array


class _Search(NamedTuple):
    """The best point so far, its objective, and the step to try from it."""

    rows: Array
    x: Array
    y: Array
    t: Array
    s: Array
    objective: Array
    step_t: Array
    step_s: Array


def find_pair_saddle(pair: Part, x: Array, y: Array, start: Array = 0.0) -> PairSaddle:
    """Newton's method on the convex K - t x - s y, halving any step that fails to lower it.

    It starts from the closed form where there is one, and else from (`start`, 0).
    """
    found = PairSaddle(*np.full((4, x.size), np.nan))
    t, s, zero = filled(start, x), np.zeros(x.size), np.zeros(x.size)
    if isinstance(pair, Fused) and pair.kernels.saddlepoint is not None:
        closed_t, closed_s = pair.kernels.saddlepoint(x, y, *pair.parameters)
        usable = within_domain(pair, closed_t, closed_s) & np.isfinite(closed_t + closed_s)
        t, s = np.where(usable, closed_t, t), np.where(usable, closed_s, s)
    search = _Search(np.arange(x.size), x, y, t, s, filled(np.inf, x), zero, zero)
    for _ in range(_MOST_STEPS):
        search = _advanced(pair.take(search.rows), search, found)
        if not search.rows.size:
            break
    return found


def _advanced(pair: Part, search: _Search, found: PairSaddle) -> _Search:
    """Tries each step, writes the rows that it solves into `found`, and returns the others."""
    rows, x, y = search[:3]
    t, s = search.t + search.step_t, search.s + search.step_s
    inside = within_domain(pair, t, s)
    if not inside.all():  # The derivatives are slow to fail.
        t, s = np.where(inside, t, search.t), np.where(inside, s, search.s)
    k = derivatives_of(pair, t, s)
    tx, sy = t * x, s * y
    objective, rounding = k.level - tx - sy, 8 * EPS * (abs(tx) + abs(sy) + 1)
    better = inside & (objective <= search.objective + rounding) & (k.tt > 0)

    miss_x, miss_y, slope = x - k.t, y - k.s, k.ts / k.tt
    variance = k.ss - k.ts * slope
    step_s = (miss_y - slope * miss_x) / variance
    step_t = miss_x / k.tt - slope * step_s
    decrement = step_t * miss_x + step_s * miss_y
    done = better & (variance > 1e-13 * k.ss) & (decrement < 1e-12 + rounding)
    if done.any():
        done &= _is_close(k, x, y) | (decrement <= 4 * rounding * rounding)
        chosen = np.flatnonzero(done)
        for whole, value in zip(found, (t, s, k.level, variance * k.tt), strict=True):
            whole[rows[chosen]] = value[chosen]

    moved = _Search(rows, x, y, t, s, objective, step_t, step_s)
    if not better.all():
        halved = search._replace(step_t=search.step_t / 2, step_s=search.step_s / 2)
        choices = zip(moved[3:], halved[3:], strict=True)
        moved = _Search(rows, x, y, *(np.where(better, new, old) for new, old in choices))
    going = ~done & np.isfinite(moved.step_t + moved.step_s + moved.objective)
    return moved if going.all() else pick(moved, np.flatnonzero(going))


def _is_close(k: Derivatives, x: Array, y: Array) -> Array:
    def close(mean: Array, variance: Array, target: Array) -> Array:
        spread, size = np.sqrt(variance), abs(target)
        allowed = 1e-11 * np.minimum(spread, size + 1e-3 * spread) + 8 * EPS * size
        return abs(target - mean) <= allowed

    return close(k.t, k.tt, x) & close(k.s, k.ss, y)
