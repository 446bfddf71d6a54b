"""Quantiles and tail means from one spectrum.

A bracketed Newton search runs on the series, and tries any listed atom that it passes. The result
stands only if the tail is clearly on each side of the level a little way to each side of it.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.spectrum import PLAIN, Spectrum, Value
from spa_gen.runtime.numerics.arrays import EPS, Array, pick

_MOST_STEPS = 70
_TRUSTED = 12.0
"""How far a search may go from the planned point, as the log of how much errors then grow."""


class Found(NamedTuple):
    """The point x where the tail that is `upper`, or else lower, crosses p."""

    p: Array
    upper: Array
    x: Array
    density: Array
    is_outside: Array
    """Whether the quantile lies beyond the points that the spectrum serves."""
    next_point: Array
    """Where another series should be planned."""


def _range_served(spectrum: Spectrum, level: Array) -> tuple[Array, Array]:
    """Where a search for the point at which the cdf reaches the level may go.

    No series is planned on an end of the support, so one near it must reach an atom there.
    """
    plan, (low, high), planned = spectrum.plan, spectrum.bounds[:2], spectrum.plan.x + 0 * level
    span = np.minimum(_TRUSTED / abs(plan.c), 0.6 * plan.period)
    first = np.maximum(planned - span, planned + 0.85 * (plan.bottom - planned))
    last = np.minimum(planned + span, planned + 0.85 * (plan.top - planned))
    if (is_lowest := first < low).any():
        is_lowest &= spectrum.listed.share(Kind.DENSITY, low + 0 * level) > level
    reaches_top = (high < planned + 0.75 * plan.period) & (high < plan.top)
    return (
        np.where(is_lowest, low, np.fmax(first, low + (planned - low) / 16)),
        np.where(reaches_top, high, np.fmin(last, high)),
    )


def search(spectrum: Spectrum, x: Array, p: Array, upper: Array, rtol: float) -> Found:
    plan, bounds, zero, planned = spectrum.plan, spectrum.bounds, np.zeros(p.size), spectrum.plan.x
    first, last = _range_served(spectrum, np.where(upper, 1 - p, p))
    x = np.clip(x, first, last)
    _, blur, way = spectrum.best_sum(1, x, zero > 0)
    is_plain = way == PLAIN
    low, high, density, newton = zero - np.inf, zero + np.inf, zero + np.nan, zero + np.nan
    rows, own, has_atoms = np.arange(p.size), spectrum, spectrum.listed.masses.any()
    for steps_left in range(_MOST_STEPS, 0, -1):
        here, level, is_upper = x[rows], p[rows], upper[rows]
        tail, density[rows] = own.smooth_tail(here, is_upper, is_plain[rows])
        tail = np.where(here >= own.bounds.high, 1.0 * ~is_upper, tail)
        sign = np.where(is_upper, -1.0, 1.0)
        miss = sign * (tail - level)
        reached = miss >= 0
        low[rows], high[rows] = (
            np.where(reached, low[rows], here),
            np.where(reached, here, high[rows]),
        )
        below, above = low[rows], high[rows]
        step = -sign * np.log(tail / level) * tail / density[rows]
        newton[rows] = np.where(abs(miss) > 30 * blur[rows], step, 0.0)
        going = np.where(reached, step <= 0, step >= 0)
        moved = np.clip(
            here + np.where(going, step, np.where(reached, -np.inf, np.inf)),
            first[rows],
            last[rows],
        )
        # Newton's method gets ten steps, and then every other one.
        is_due = steps_left < _MOST_STEPS - 10 and steps_left % 2 == 0
        halve = ~((moved > below) & (moved < above)) | is_due
        moved = np.where(
            halve, (np.maximum(below, first[rows]) + np.minimum(above, last[rows])) / 2, moved
        )
        size = np.maximum(abs(here), 1e-3 * pick(plan.scale + zero, rows))
        done = going & (abs(step) <= 1e-3 * rtol * size) & (abs(miss) < 1e-3 * level)
        done |= (above - below <= 4 * EPS * size) | (above <= first[rows]) | (below >= last[rows])
        if has_atoms:
            done |= reached & (own.listed.share(Kind.DENSITY, here) > miss)
            atom = own.listed.last_up_to(moved)
            moved = np.where(
                atom > np.maximum(below, first[rows]) + own.listed.reach(atom), atom, moved
            )
        x[rows] = np.where(done, here, moved)
        if done.all():
            break
        if done.any():
            rows, own = rows[~done], own.take(np.flatnonzero(~done))
    if has_atoms:  # Amounts of both signs may leave a rounding where they add up to 0.
        x = np.where(abs(x) <= spectrum.listed.reach(zero), 0.0, x)
    is_outside = (high <= first) & (first > bounds.low) | (low >= last)
    further = x + 2 * (x - planned)
    # The caps allow little room, so the next plan goes well past it.
    # Among listed atoms Newton's step is far too long, so a lower tail's stops at the mean.
    furthest = np.where(upper, np.inf, spectrum.mean - x)
    further = np.fmax(further, x + np.minimum(newton, np.minimum(furthest, 30 * plan.scale)))
    further = np.where(x < planned, x + 8 * (x - planned), further)
    goes_further = is_outside & (further > (x + bounds.low) / 2) & (further < bounds.high)
    inside = np.fmin(x, bounds.high - (bounds.high - planned) / 16)
    inside = np.fmax(inside, bounds.low + (planned - bounds.low) / 16)
    return Found(p, upper, x, density, is_outside, np.where(goes_further, further, inside))


def _is_bracketed(
    spectrum: Spectrum, x: Array, reach: Array, p: Array, upper: Array, error: Array
) -> Array:
    """Whether the quantile is surely within `reach` of x, given the tail's error there.

    Just beside a kink the tail has a larger error than on it.
    """
    never, sign = np.zeros(x.size, bool), np.where(upper, -1.0, 1.0)
    before, after = (spectrum.tail(x + side * reach, upper, never) for side in (-1, 1))
    is_short = sign * (p - before.value) > np.maximum(error, before.error)
    return is_short & (sign * (after.value - p) > np.maximum(error, after.error))


def is_rough(tail: Value, p: Array) -> Array:
    return ~(tail.error < 0.01 * p)


def quantile_error(spectrum: Spectrum, found: Found, tail: Value, reach: Array) -> Array:
    """How far off each quantile may be: more than `reach`, unless that is sure to be enough."""
    p, upper = found.p, found.upper
    smooth = (tail.error + abs(tail.value - p)) / np.maximum(found.density, 0)
    # Where the tail is rough, so is the density that would turn its error into a distance.
    smooth = np.where(is_rough(tail, p), np.fmax(smooth, 2 * reach), smooth)
    jump = spectrum.listed.share(Kind.DENSITY, found.x)
    past = np.where(upper, p - tail.value, tail.value - p)
    # A series too short to resolve the mass beside an atom understates its own blur there.
    doubt = tail.error + 10 * tail.blur
    is_past = (past > doubt) | (found.x >= spectrum.bounds.high)
    error = np.where(is_past & (jump - past > doubt), 0.0, smooth)
    if (rows := np.flatnonzero(~(error <= reach))).size:
        here = pick((found.x, reach, p, upper, doubt), rows)
        error[rows] = np.where(_is_bracketed(spectrum.take(rows), *here), reach[rows], error[rows])
    return error
