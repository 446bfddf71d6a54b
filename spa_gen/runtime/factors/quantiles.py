"""A book's quantiles and tail means, from a good first guess.

Each round takes the tail at three close points, which share their inversions. A parabola through
their logs gives the next guess. A result stands only once two points clearly enclose the level.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.series.settle import Settled
from spa_gen.runtime.numerics.arrays import Array, put

_MOST_ROUNDS = 6
_FIRST_GAP = 0.03
"""In units of the distance over which the tail changes."""
_MOVES = np.array([[-1.0], [0.0], [1.0]])


def near_guess(
    inverter: Inverter, p: Array, upper: Array, x: Array, scale: Array, rtol: float, worst: Array
) -> Settled:
    """As `Inverter.quantiles`. What is not found in a few rounds is left NaN."""
    found, (low, high) = Settled.unknown(p.size), inverter.part.facts.support[:2]
    rows = np.flatnonzero((x > low) & (x < high) & (scale > 0) & (scale < np.inf))
    x, gap = x.copy(), _FIRST_GAP * scale
    for _ in range(_MOST_ROUNDS):
        if not rows.size:
            break
        here, width, level, sign = x[rows], gap[rows], p[rows], np.where(upper[rows], -1.0, 1.0)
        goal = Goal(rtol / 2, np.tile(np.log(level * rtol / 2), 3))
        tail = inverter.tail((here + _MOVES * width).ravel(), np.tile(upper[rows], 3), goal)
        logs, errors = tail.log.reshape(3, -1), tail.uncertainty.reshape(3, -1) / level
        before, middle, after = sign * (logs - np.log(level))
        slope, bend = (after - before) / 2, (after + before) / 2 - middle
        move = -middle / slope
        move -= np.clip(bend * move**2 / slope, -abs(move) / 2, abs(move) / 2)
        is_enclosed = (before < -errors[0]) & (after > errors[2])
        point = here + np.clip(move * width, -scale[rows], scale[rows])
        # Between the three points the parabola is good to far less than its own bend.
        error = width * (abs(bend) / 4 + errors.max(axis=0)) / slope
        if worst is None:
            is_done = is_enclosed & (width <= 2 * rtol * np.maximum(abs(here), scale[rows] / 1e3))
            put(found, rows[is_done], _on_lattice(inverter, point, width / 2, is_done))
        else:
            is_done = is_enclosed & (
                error**2 * slope / width * level / worst[rows] < rtol * abs(point) / 20
            )
            put(found, rows[is_done], (point[is_done], error[is_done], True))
        least = np.maximum(rtol * abs(point), np.nan_to_num(inverter.part.facts.atoms.step))
        gap[rows] = np.maximum(np.where(is_enclosed, 2 * error, abs(point - here) / 10), least)
        gap[rows] = np.where(is_enclosed & (error < 50 * least), least, gap[rows])
        x[rows] = point
        rows = rows[~is_done & (slope > 0) & (point > low) & (point < high)]
    return found if worst is None else _tail_means(inverter, found, p, scale, rtol, worst)


def _on_lattice(inverter: Inverter, x: Array, error: Array, chosen: Array) -> tuple[Array, ...]:
    atoms = inverter.part.facts.atoms
    if atoms.step > 0 and inverter.part.facts.density.empty:
        x = atoms.locate(x + atoms.step / 2)[0]
    return x[chosen], error[chosen], True


def _tail_means(
    inverter: Inverter, found: Settled, p: Array, scale: Array, rtol: float, worst: Array
) -> Settled:
    """The sum is least at the quantile, so that point's own error counts only at second order."""
    if (rows := np.flatnonzero(found.met)).size:
        x, share = found.value[rows], worst[rows]
        goal = Goal(rtol / 2, np.log(rtol / 2 * abs(x) * share))
        loss = inverter.value(Kind.EXCESS, x, goal)
        value = x + loss.number / share
        error = (loss.uncertainty + found.error[rows] ** 2 * p[rows] / scale[rows]) / share
        put(found, rows, (value, error, error <= rtol * abs(value)))
    return found
