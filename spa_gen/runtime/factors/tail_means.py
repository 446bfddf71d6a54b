"""A book's tail means, from a good first guess.

Each round takes values at some close points, which share their inversions, and so cost little more
than one. What is not found in a few rounds is left NaN.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, put

_MOST_ROUNDS = 4
_FIRST_GAP = 0.01
"""In units of the `scale`, the distance over which the tail changes."""
_MOVES = np.arange(-2.0, 3.0)[:, None]


def tail_means_near(
    inverter: Inverter, worst: Array, x: Array, scale: Array, rtol: float
) -> Answer:
    """The least of x + stop_loss(x) / worst, which is convex. It needs no tail probability."""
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
    return rows[((x - 2 * gap > low) & (x + 2 * gap < high) & (gap > 0))[rows]]
