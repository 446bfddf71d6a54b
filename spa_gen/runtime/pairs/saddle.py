"""The saddlepoint of a pair: the (t, s) at which grad K(t, s) = (x, y).

It is the least point of the convex function K - t x - s y, so Newton's method finds it safely if
every step is made to go downhill. All rows step together, and each leaves once it is solved.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.pairs.derivatives import Derivatives, derivatives_of
from spa_gen.runtime.pairs.parts import X, marginal
from spa_gen.runtime.parts.base import Part, kernels_of, with_kernels
from spa_gen.runtime.parts.saddle import Saddle, find_saddle

_MOST_STEPS = 300
"""A work limit, in which each halving of a step counts as one."""
_GRID = 32
"""With over four times 32**2 points, solving a 32 by 32 grid first gives them cheap guesses."""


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


def find_pair_saddle(pair: Part, x: Array, y: Array) -> PairSaddle:
    """Newton's method on the convex K - t x - s y, halving any step that fails to lower it."""
    found, zero = PairSaddle(*np.full((4, x.size), np.nan)), np.zeros(x.size)
    t, s = _first_guess(pair, x, y)
    usable = pair.is_finite_at((t, s)) & np.isfinite(t + s)
    t, s = np.where(usable, t, zero), np.where(usable, s, zero)
    search = _Search(np.arange(x.size), x, y, t, s, filled(np.inf, x), zero, zero)
    for _ in range(_MOST_STEPS):
        search = _advanced(pair.take(search.rows), search, found)
        if not search.rows.size:
            break
    return found


def find_first_saddle(pair: Part, x: Array) -> Saddle:
    """The saddlepoint of X alone, by the pair's own kernel where it has one."""
    return find_saddle(
        with_kernels(marginal(pair, X), kernels_of(pair) and kernels_of(pair).of_first()), x
    )


def _first_guess(pair: Part, x: Array, y: Array) -> tuple[Array, Array]:
    """The closed form; else, for many points, what lies between the solutions on a grid."""
    if kernels_of(pair) and (point := kernels_of(pair).saddlepoint(x, y)) is not None:
        return point
    if pair.rows or x.size < 4 * _GRID**2 or not np.isfinite(x.sum() + y.sum()):
        return np.float64(0), np.float64(0)
    (x_nodes, i, right), (y_nodes, j, up) = _on_grid(x), _on_grid(y)
    grid = np.meshgrid(x_nodes, y_nodes, indexing="ij")
    solved = find_pair_saddle(pair, grid[0].ravel(), grid[1].ravel())
    corner = i * y_nodes.size + j

    def between(values: Array) -> Array:
        rises, next_corner = np.diff(values), corner + y_nodes.size
        near = values.take(corner) + up * rises.take(corner)
        far = values.take(next_corner) + up * rises.take(next_corner)
        return near + right * (far - near)

    return between(solved.t), between(solved.s)


def _on_grid(x: Array) -> tuple[Array, Array, Array]:
    """Nodes that span x, evenly in logs if it is positive; each point's cell, and place in it."""
    positive = x.min() > 0
    even = np.log(x) if positive else x
    low, high = even.min(), even.max()
    nodes = np.linspace(low, high, _GRID if low < high else 2)
    position = (even - low) / (nodes[1] - low or 1.0)
    cell = np.minimum(position.astype(int), nodes.size - 2)
    return np.exp(nodes) if positive else nodes, cell, position - cell


def _advanced(pair: Part, search: _Search, found: PairSaddle) -> _Search:
    """Tries each step, writes the rows that it solves into `found`, and returns the others."""
    rows, x, y = search[:3]
    t, s = search.t + search.step_t, search.s + search.step_s
    inside = pair.is_finite_at((t, s))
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
    # Newton's decrement is twice the fall still to come. Y's variance given X is a difference,
    # which below 1e-13 of its terms is mostly roundings.
    decrement = step_t * miss_x + step_s * miss_y
    done = better & (variance > 1e-13 * k.ss) & (decrement < 1e-12 + rounding)
    if done.any():
        done &= _is_close(k, x, y) | (decrement <= 4 * rounding * rounding)
        # On an edge of the support the miss vanishes too, but the steps do not.
        done &= abs(step_s) <= 1e-4 * (abs(s) + 1 / np.sqrt(k.ss))
        chosen = np.flatnonzero(done)
        for whole, value in zip(found, (t, s, k.level, variance * k.tt), strict=True):
            whole[rows[chosen]] = value[chosen]

    moved = _Search(rows, x, y, t, s, objective, step_t, step_s)
    if not better.all():
        halved = search._replace(step_t=search.step_t / 2, step_s=search.step_s / 2)
        choices = zip(moved[3:], halved[3:], strict=True)
        moved = _Search(rows, x, y, *(np.where(better, new, old) for new, old in choices))
    going = ~done & np.isfinite(moved.step_t + moved.step_s + moved.objective)
    going &= (moved.step_t != 0) | (moved.step_s != 0)
    return moved if going.all() else pick(moved, np.flatnonzero(going))


def _is_close(k: Derivatives, x: Array, y: Array) -> Array:
    """Whether the gradient is within 1e-11 standard deviations, or less for a target near 0."""

    def close(mean: Array, variance: Array, target: Array) -> Array:
        spread, size = np.sqrt(variance), abs(target)
        allowed = 1e-11 * np.minimum(spread, size + 1e-3 * spread) + 8 * EPS * size
        return abs(target - mean) <= allowed

    return close(k.t, k.tt, x) & close(k.s, k.ss, y)
