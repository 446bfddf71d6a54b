"""Searches for the point at which a rising function reaches zero, when each value is costly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.numerics.roots import Search, Stretch


def least_index(
    reached: Callable[[Array, Array], Array],
    guess: Array,
    first: Array,
    last: Array,
    stride: Array = 1.0,
) -> Array:
    """The least integer from `first` at which `reached` holds, or `last + 1`."""
    short, enough = filled(first - 1, guess), filled(last + 1, guess)
    index = np.clip(np.nan_to_num(guess, posinf=0, neginf=0), first, last)
    stride, rows = filled(np.fmax(stride, 1), guess), np.arange(guess.size)
    for _ in range(400):
        verdict = reached(index[rows], rows)
        enough[rows[verdict]], short[rows[~verdict]] = index[rows[verdict]], index[rows[~verdict]]
        middle = np.floor(short[rows] / 2 + enough[rows] / 2)
        stepped = np.where(
            verdict,
            np.fmax(index[rows] - stride[rows], middle),
            np.fmin(index[rows] + stride[rows], middle),
        )
        ends = np.where(verdict, short[rows], enough[rows])
        index[rows] = np.where(
            np.isinf(ends), index[rows] + np.where(verdict, -1, 1) * stride[rows], stepped
        )
        stride[rows] *= 3
        rows = rows[(index[rows] > short[rows]) & (index[rows] < enough[rows])]
        if not rows.size:
            break
    return enough


def inside(x: Array, low: Array, high: Array, spread: Array) -> Array:
    """x, or else some point between low and high."""
    fallback = np.where(np.isfinite(low), low + np.minimum(spread, (high - low) / 2), high - spread)
    return np.where((x > low) & (x < high), x, np.where(np.isfinite(fallback), fallback, 0.0))


class Root(NamedTuple):
    """The last point tried, the function and its slope there if known, and the bracket's width."""

    x: Array
    residual: Array
    slope: Array
    bracket: Array


def solve_for_point(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    low: Array,
    high: Array,
    spread: Array,
    rtol: float,
) -> Root:
    """The secant method, bracketed. `function(x, rows)` gives values and their noise."""
    from_low = np.isfinite(low) & ~(
        np.isfinite(high) & (high - start < start - low) & (abs(high) < abs(low))
    )
    origin = np.where(from_low, low, np.where(np.isfinite(high), high, start))
    stretch = Stretch(
        low - origin, high - origin, np.where(origin == start, spread, abs(start - origin))
    )
    inverse = 1 / stretch.scale - 1 / abs(stretch.low + stretch.high)
    stretch = stretch._replace(scale=np.where(origin == start, stretch.scale, 1 / inverse))
    root = Root(*(np.full(start.size, value) for value in (np.nan, np.nan, np.nan, np.inf)))
    previous, secant = np.full(start.size, np.nan), np.full(start.size, np.nan)
    guessed = np.full(start.size, np.nan)
    below, above = filled(low, start), filled(high, start)

    def probe(v: Array, rows: Array) -> tuple[Array, Array, Array]:
        offset, rate = pick(stretch, rows).at(v)
        x = origin[rows] + offset
        residual, noise = function(x, rows)
        change = residual - root.residual[rows]
        slope = change / (v - previous[rows])
        informative = np.isfinite(slope) & (slope > 0) & (abs(change) > 4 * noise)
        secant[rows] = np.where(informative, slope, secant[rows])
        # Until two values differ, the slope is a guess, and each step is bolder than the last.
        guessed[rows] = np.fmin(guessed[rows] / 30, 2 * rate / pick(spread, rows) + 0.5)
        slope = np.where(np.isnan(secant[rows]), guessed[rows], secant[rows])
        above[rows], below[rows] = (
            np.where(residual >= 0, x, above[rows]),
            np.where(residual < 0, x, below[rows]),
        )
        previous[rows], root.x[rows], root.residual[rows], root.slope[rows] = (
            v,
            x,
            residual,
            secant[rows] / rate,
        )
        root.bracket[rows] = above[rows] - below[rows]
        close = abs(residual) <= noise + 8 * EPS + np.minimum(
            rtol * abs(x) * slope / rate, 1e3 * rtol
        )
        return (
            residual,
            slope,
            close & ~np.isnan(secant[rows])
            | (residual == 0)
            | (root.bracket[rows] <= 8 * EPS * abs(x)),
        )

    search, rows = Search(*(filled(field, start) for field in Search())), np.arange(start.size)
    for _ in range(160):
        residual, slope, close = probe(search.point, rows)
        search, stuck = search.advanced(residual, slope)
        search, rows = pick((search, rows), ~(close | stuck))
        if not rows.size:
            break
    return root
