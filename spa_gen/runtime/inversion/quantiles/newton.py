"""Newton's method on a tail's Taylor series, which one contour's nodes give to high order.

Moving x only multiplies each node's term by an exponential. So one contour near the quantile gives
the tail as a polynomial in x, whose root needs no more values of the transform.
"""

from collections.abc import Callable

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.contour.route import Integral
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, put
from spa_gen.runtime.numerics.kernels import loop, select

TAYLOR_ORDER = 12
"""By trial: more terms cost more at each node, and fewer call for a second contour more often."""
_MOST_CONTOURS = _MOST_STEPS = 8
"""Work limits. Newton's steps double the digits, so a row that needs more is left to a search."""
_ROUGH = 1e-3
"""A relative error past which a tail, or its series, is not followed. A margin."""


def follow_tail(
    expand: Callable[[Array, Array], Integral],
    wanted: Array,
    rounding: Array,
    x: Array,
    low: Array,
    high: Array,
    rtol: float,
) -> Answer:
    """Where the tail that `expand(x, rows)` gives is `wanted`, if that is positive."""
    result = Answer(x, np.full(x.size, np.inf), np.ones(x.size, bool))
    rows = np.flatnonzero(wanted > 0)
    for _ in range(_MOST_CONTOURS):
        if not rows.size:
            break
        start = result.value[rows]
        target = pick((wanted, rounding, low, high), rows)
        *found, going = run(_step, rows.size, expand(start, rows), start, *target, np.float64(rtol))
        put(result, rows, Answer(*found))
        rows = rows[going]
    return result


def _step(
    series: Integral,
    start: Array,
    wanted: Array,
    rounding: Array,
    low: Array,
    high: Array,
    rtol: Array,
) -> tuple[Array, ...]:
    """The fields of `Answer`, and whether a contour at the new point would do better."""
    tail, taylor, unit, growth = series
    aim = np.log(wanted) - tail.scale
    move, slope, miss = _follow_series([tail.value, *taylor[:-1]], aim)
    remainder = abs(taylor[-1] * move**TAYLOR_ORDER) + abs(miss) * np.exp(aim)
    remainder = remainder + tail.error * np.expm1(growth * abs(move))
    per_error = unit / abs(slope)
    error = (2 * tail.error + remainder) * per_error
    slack = tail.slack + np.exp(np.log(rounding) - tail.scale) + 64 * EPS * abs(tail.value)
    slack, far = slack * per_error, ~(remainder < _ROUGH * tail.value)
    # Too far for the series: a Newton step on the log tail, in the log distance to the edge.
    leap = (aim - np.log(tail.value)) * tail.value / taylor[0] * unit
    room = select(leap < 0, start - low, high - start)
    leap = select(room < np.inf, np.sign(leap) * -room * np.expm1(-abs(leap) / room), leap)
    moved = start + select(far, leap, move * unit)
    usable = (moved > low) & (moved < high) & (tail.error < _ROUGH * tail.value)
    met = usable & ~far & (error <= rtol * abs(moved) + slack)
    going = usable & ~met & ~(remainder <= tail.error)
    return select(usable, moved, start), error + slack, ~met, going


def _follow_series(taylor: list[Array], aim: Array) -> tuple[Array, ...]:
    """Where the polynomial's log equals `aim`; its slope there; and the log's last miss."""

    def step(_: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        move, value, slope = state[0], taylor[-1], 0.0
        for coefficient in taylor[-2::-1]:
            value, slope = value * move + coefficient, slope * move + value
        miss = np.log(value) - aim
        return (move - miss * value / slope, slope, miss), ~(abs(miss) > 4 * EPS * (1 + abs(aim)))

    return loop(step, (np.float64(0), np.nan, np.nan), _MOST_STEPS)
