"""Newton's method on a tail's Taylor series, which one contour's nodes give to high order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array
from spa_gen.runtime.exact.contour import Integral

TAYLOR_ORDER = 12


class Quantiles(NamedTuple):
    x: Array
    error: Array
    met: Array

    def put(self, rows: Array, other: "Quantiles") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs


def follow_tail(
    expand: Callable[[Array, Array], Integral],
    wanted: Array,
    rounding: Array,
    x: Array,
    low: Array,
    high: Array,
    rtol: float,
) -> Quantiles:
    """Where the tail that `expand(x, rows)` gives is `wanted`, if that is positive."""
    result = Quantiles(x, np.full(x.size, np.inf), np.zeros(x.size, bool))
    rows = np.flatnonzero(wanted > 0)
    for _ in range(8):
        if not rows.size:
            break
        start = result.x[rows]
        tail, taylor, unit = expand(start, rows)
        aim = np.log(wanted[rows]) - tail.scale
        move, slope, miss = _follow_series(np.vstack([tail.value, taylor[:-1]]), aim)
        remainder = taylor[-1] * abs(move) ** TAYLOR_ORDER + abs(miss) * np.exp(aim)
        error = (2 * tail.error + remainder) / abs(slope) * unit
        slack = (tail.slack + np.exp(np.log(rounding[rows]) - tail.scale)) / abs(slope) * unit
        slack += 64 * EPS * abs(tail.value / slope) * unit
        far = ~(remainder < 1e-3 * tail.value)
        # Too far for the series: a Newton step on the log tail, in the log distance to the edge.
        leap = (aim - np.log(tail.value)) * tail.value / taylor[0] * unit
        room = np.where(leap < 0, start - low[rows], high[rows] - start)
        leap = np.where(
            np.isfinite(room), np.sign(leap) * -room * np.expm1(-abs(leap) / room), leap
        )
        moved = start + np.where(far, leap, move * unit)
        usable = (moved > low[rows]) & (moved < high[rows]) & (tail.error < 1e-3 * tail.value)
        met = usable & ~far & (error <= rtol * abs(moved) + slack)
        result.put(rows, Quantiles(np.where(usable, moved, start), error + slack, met))
        rows = rows[usable & ~met & ~(remainder <= tail.error)]
    return result


def _follow_series(taylor: Array, aim: Array) -> tuple[Array, Array, Array]:
    """Where the polynomial's log equals `aim`; its slope there; and the log's last miss."""
    powers, move = np.arange(len(taylor))[:, None], np.zeros(aim.size)
    slopes = taylor[1:] * powers[1:]
    for _ in range(8):
        monomials = np.cumprod(np.where(powers == 0, 1.0, move), axis=0)
        value, slope = (taylor * monomials).sum(axis=0), (slopes * monomials[:-1]).sum(axis=0)
        miss = np.log(value) - aim
        if not np.any(abs(miss) > 4 * EPS * (1 + abs(aim))):
            break
        move = move - miss * value / slope
    return move, slope, miss
