"""Tail means under a factor, with no need of every digit of the quantile. The rest is left NaN."""

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.solve import quantiles_at
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick, put

_MOST_ROUNDS = 4
_FIRST_GAP = 0.01
"""In units of the `scale`, the distance over which the tail changes."""
_MOVES = np.arange(-2.0, 3.0)[:, None]


def tail_means_by_search(
    inverter: Inverter, p: Array, upper: Array, worst: Array, rtol: float
) -> Answer:
    """From a rough quantile x, as x + stop_loss(x) / worst is least at the true one."""
    rough = rtol**0.5 / 10
    x, distance, _ = quantiles_at(inverter, Target.of(p, upper), rough)
    found = Answer.unknown(x.size)
    if (rows := _inside(inverter, np.flatnonzero(distance < np.inf), x, distance)).size:
        own, (x, distance, worst) = inverter.take(rows), pick((x, distance, worst), rows)
        loss = own.value(Kind.EXCESS, x, Goal(rtol / 2, np.log(rtol / 2 * abs(x) * worst)))
        value, error = x + loss.number / worst, loss.uncertainty / worst
        if (off := np.flatnonzero(distance)).size:  # The sum's slope at x is its steepest.
            tail = own.take(off).value(Kind.ABOVE, x[off], Goal(3 * rough))
            slope = (abs(tail.number - worst[off]) + tail.uncertainty) / worst[off]
            error[off] += distance[off] * slope
        is_met = error <= rtol * abs(value)
        put(found, rows[is_met], (value[is_met], error[is_met], False))
    return found


def tail_means_near(
    inverter: Inverter, worst: Array, x: Array, scale: Array, rtol: float
) -> Answer:
    """The least of x + stop_loss(x) / worst, which is convex, from a good guess for a book.

    Each round takes values at some close points, which share their inversions.
    """
    found, x, gap = Answer.unknown(x.size), x.copy(), _FIRST_GAP * scale
    rows = np.arange(x.size)
    for _ in range(_MOST_ROUNDS):
        if not (rows := _inside(inverter, rows, x, gap)).size:
            break
        points, share = x[rows] + _MOVES * gap[rows], worst[rows]
        goal = Goal(rtol / 2, np.tile(np.log(rtol / 2 * abs(x[rows]) * share), _MOVES.size))
        loss = inverter.value(Kind.EXCESS, points.ravel(), goal)
        sums = points + loss.number.reshape(points.shape) / share
        slope, bend = (sums[3] - sums[1]) / 2, (sums[3] + sums[1]) / 2 - sums[2]
        move = -slope / (2 * bend)
        value = sums[2] + slope * move / 2
        # The outer points show how far the sum is from a parabola, as it is by a heavy atom.
        misfit = abs(sums - (sums[2] + slope * _MOVES + bend * _MOVES**2)).max(axis=0)
        error = 1.25 * loss.uncertainty.reshape(points.shape).max(axis=0) / share + misfit / 4
        is_inside = (bend > 0) & (abs(move) <= 1)
        is_done = is_inside & (error <= rtol * abs(value))
        put(found, rows[is_done], (value[is_done], error[is_done], False))
        x[rows] += np.clip(
            np.where(bend > 0, move, -np.sign(slope) * 1e3) * gap[rows], -scale[rows], scale[rows]
        )
        gap[rows] /= np.where(is_inside, 4, 1)
        rows = rows[~is_done]
    return found


def _inside(inverter: Inverter, rows: Array, x: Array, gap: Array) -> Array:
    low, high = inverter.part.facts.support[:2]
    return rows[((x - 2 * gap > low) & (x + 2 * gap < high) & (gap >= 0))[rows]]
