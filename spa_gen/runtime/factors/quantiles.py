"""A book's quantiles and tail means, from a good first guess.

Each round takes values at a few close points, which share their inversions. A polynomial through
them gives the next guess. What is not found in a few rounds is left NaN.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.series.settle import Settled
from spa_gen.runtime.numerics.arrays import Array, put

_MOST_ROUNDS = 6
_FIRST_GAP = 0.01
"""In units of the `scale`, the distance over which the tail changes."""
_MOVES = np.arange(-2.0, 3.0)[:, None]


def quantiles_near(
    inverter: Inverter, p: Array, upper: Array, x: Array, scale: Array, rtol: float
) -> Settled:
    """A result stands only once two points within the tolerance clearly enclose the level."""
    found, x, gap = Settled.unknown(p.size), x.copy(), 3 * _FIRST_GAP * scale
    rows = np.arange(p.size)
    for _ in range(_MOST_ROUNDS):
        if not (rows := _inside(inverter, rows, x, gap)).size:
            break
        here, width, level, sign = x[rows], gap[rows], p[rows], np.where(upper[rows], -1.0, 1.0)
        goal = Goal(rtol / 2, np.tile(np.log(level * rtol / 2), 3))
        tail = inverter.tail((here + _MOVES[1:4] * width).ravel(), np.tile(upper[rows], 3), goal)
        logs, errors = tail.log.reshape(3, -1), tail.uncertainty.reshape(3, -1) / level
        before, middle, after = sign * (logs - np.log(level))
        slope, bend = (after - before) / 2, (after + before) / 2 - middle
        move = -middle / slope
        move -= np.clip(bend * move**2 / slope, -abs(move) / 2, abs(move) / 2)
        is_enclosed = (before < -errors[0]) & (after > errors[2])
        x[rows] = point = here + np.clip(move * width, -scale[rows], scale[rows])
        least = 0.6 * rtol * np.maximum(abs(point), scale[rows] / 1e3)
        is_done = is_enclosed & (width + abs(point - here) <= least / 0.6)
        put(found, rows[is_done], _on_lattice(inverter, point, width + abs(point - here), is_done))
        gap[rows] = np.where(is_enclosed, least, np.maximum(least, abs(point - here) / 10))
        rows = rows[~is_done & (slope > 0)]
    return found


def tail_means_near(
    inverter: Inverter, worst: Array, x: Array, scale: Array, rtol: float
) -> Settled:
    """The least of x + stop_loss(x) / worst, which is convex. It needs no tail probability."""
    found, x, gap = Settled.unknown(x.size), x.copy(), _FIRST_GAP * scale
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
        put(found, rows[is_done], (value[is_done], error[is_done], True))
        x[rows] += np.clip(
            np.where(bend > 0, move, -np.sign(slope) * 1e3) * gap[rows], -scale[rows], scale[rows]
        )
        gap[rows] /= np.where(is_inside, 4, 1)
        rows = rows[~is_done]
    return found


def _inside(inverter: Inverter, rows: Array, x: Array, gap: Array) -> Array:
    low, high = inverter.part.facts.support[:2]
    return rows[((x - 2 * gap > low) & (x + 2 * gap < high) & (gap > 0))[rows]]


def _on_lattice(inverter: Inverter, x: Array, error: Array, chosen: Array) -> tuple[Array, ...]:
    atoms = inverter.part.facts.atoms
    if atoms.step > 0 and inverter.part.facts.density.empty:
        x = atoms.locate(x + atoms.step / 2)[0]
    return x[chosen], error[chosen], True
