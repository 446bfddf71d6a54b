"""Searches for the point at which a rising function reaches zero, when each value is costly.

Among the integers, strides grow until they bracket the point, and bisection closes on it. Among the
reals, the secant method runs on a stretched axis, on which a power law at either end is straight.
All rows search together, and each stops being evaluated once it is done.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick
from spa_gen.runtime.numerics.roots import Search, Stretch

_MOST_STRIDES, _MOST_SECANTS, _MOST_ROUGH_SECANTS = 400, 160, 6
"""Work limits. Tripling out to 2**53 and bisecting back takes under 90 strides."""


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
    for _ in range(_MOST_STRIDES):
        verdict = reached(index[rows], rows)
        enough[rows[verdict]], short[rows[~verdict]] = index[rows[verdict]], index[rows[~verdict]]
        middle = np.floor(short[rows] / 2 + enough[rows] / 2)
        stepped = index[rows] + np.where(verdict, -1, 1) * stride[rows]
        up_to_middle = np.where(verdict, np.fmax(stepped, middle), np.fmin(stepped, middle))
        ends = np.where(verdict, short[rows], enough[rows])
        index[rows] = np.where(np.isinf(ends), stepped, up_to_middle)
        stride[rows] *= 3
        rows = rows[(index[rows] > short[rows]) & (index[rows] < enough[rows])]
        if not rows.size:
            break
    return enough


def nearer_index(
    function: Callable[[Array, Array], Array],
    guess: Array,
    first: Array,
    last: Array,
    slope: Array,
    rows: Array,
) -> Array:
    """A better guess for `least_index` in these rows, from a few secants on a smooth function."""
    index, slope = guess.copy(), slope.copy()
    before, value_before = np.full((2, guess.size), np.nan)
    for _ in range(_MOST_ROUGH_SECANTS):
        value = function(index[rows], rows)
        secant = (value - value_before[rows]) / (index[rows] - before[rows])
        slope[rows] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[rows])
        before[rows], value_before[rows] = index[rows], value
        moved = np.ceil(index[rows] - value / slope[rows])
        inward = (moved > first[rows]) & (moved < last[rows])
        index[rows] = np.where(inward, moved, index[rows])
        if not (rows := rows[abs(index[rows] - before[rows]) > 3]).size:
            break
    return index


def inside(x: Array, low: Array, high: Array, spread: Array) -> Array:
    """x, or else some point between low and high."""
    if (within := (x > low) & (x < high)).all():
        return x.copy()
    fallback = np.where(np.isfinite(low), low + np.minimum(spread, (high - low) / 2), high - spread)
    return np.where(within, x, np.where(np.isfinite(fallback), fallback, 0.0))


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
    # Points are measured from a finite end, which keeps the digits of a root close to it.
    prefers_high = np.isfinite(high) & (high - start < start - low) & (abs(high) < abs(low))
    from_low = np.isfinite(low) & ~prefers_high
    origin = np.where(from_low, low, np.where(np.isfinite(high), high, start))
    scale = np.where(origin == start, spread, abs(start - origin))
    stretch = Stretch(low - origin, high - origin, scale)
    # This scale makes the search's first point the start.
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
        # Until two values differ, the slope is a guess, and each step is 30 times bolder.
        guessed[rows] = np.fmin(guessed[rows] / 30, 2 * rate / pick(spread, rows) + 0.5)
        slope = np.where(np.isnan(secant[rows]), guessed[rows], secant[rows])
        above[rows] = np.where(residual >= 0, x, above[rows])
        below[rows] = np.where(residual < 0, x, below[rows])
        previous[rows], root.x[rows], root.residual[rows] = v, x, residual
        root.slope[rows], root.bracket[rows] = secant[rows] / rate, above[rows] - below[rows]
        # The cap keeps the steep secant across a jump from passing a large residual.
        allowed = noise + 8 * EPS + np.minimum(rtol * abs(x) * slope / rate, 1e3 * rtol)
        close = (abs(residual) <= allowed) & ~np.isnan(secant[rows])
        return residual, slope, close | (residual == 0) | (root.bracket[rows] <= 8 * EPS * abs(x))

    search, rows = Search(*(filled(field, start) for field in Search())), np.arange(start.size)
    for _ in range(_MOST_SECANTS):
        residual, slope, close = probe(search.point, rows)
        search, stuck = search.advanced(residual, slope)
        search, rows = pick((search, rows), ~(close | stuck))
        if not rows.size:
            break
    return root
