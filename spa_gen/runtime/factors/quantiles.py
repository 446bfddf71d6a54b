"""A book's quantiles and tail means, from a good first guess.

Each round takes values at some close points, which share their inversions, and so cost little more
than one. What is not found in a few rounds is left NaN.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick, put

_MOST_ROUNDS, _MOST_BRACKETS = 4, 16
_FIRST_GAP = 0.01
"""In units of the `scale`, the distance over which the tail changes."""
_EVEN = np.arange(1, 16)[:, None] / 16
_MOVES = np.arange(-2.0, 3.0)[:, None]


def quantiles_near(
    inverter: Inverter, p: Array, upper: Array, x: Array, scale: Array, rtol: float
) -> Answer:
    """A result stands only once two points within the tolerance clearly enclose the level."""
    found, x, gap = Answer.unknown(p.size), x.copy(), 10 * _FIRST_GAP * scale
    _, atoms, density, _ = facts = inverter.part.facts
    step = atoms.step if atoms.step > 0 and density.empty else 0.0
    rows, (low, high) = np.arange(p.size), np.outer([-1, 1], np.full(p.size, np.inf))
    for _ in range(_MOST_BRACKETS):
        level, sign, column = p[rows], np.where(upper[rows], -1.0, 1.0), np.arange(rows.size)
        least = 0.4 * rtol * np.maximum(abs(x[rows]), scale[rows] / 1e3)
        points = _trial_points(x[rows], gap[rows], np.maximum(least, step), low[rows], high[rows])
        points = np.clip(points, facts.support.low - step, facts.support.high)
        points = atoms.locate(points)[0] if step else points
        goal = Goal(rtol / 2, np.tile(np.log(level * rtol / 2), len(points)))
        tail = _tails(inverter, points.ravel(), np.tile(upper[rows], len(points)), goal)
        past = sign * (tail.number.reshape(points.shape) - level)
        errors, before = tail.uncertainty.reshape(points.shape), high[rows] - low[rows]
        low[rows] = np.maximum(low[rows], np.where(past < -errors, points, -np.inf).max(axis=0))
        high[rows] = np.minimum(high[rows], np.where(past > errors, points, np.inf).min(axis=0))
        # The next points gather round where the log of the tail, as a line, meets the level.
        logs = sign * (tail.log.reshape(points.shape) - np.log(level))
        after = np.clip((logs < 0).sum(axis=0), 1, len(points) - 1)
        a, b, at_a, at_b = (of[i, column] for of in (points, logs) for i in (after - 1, after))
        move = np.where(at_b > at_a, (b - a) / (at_b - at_a), scale[rows]) * -at_a
        x[rows] = a + np.clip(np.nan_to_num(move), -scale[rows], b - a + scale[rows])
        x[rows], width = np.clip(x[rows], low[rows], high[rows]), high[rows] - low[rows]
        gap[rows] = np.where(
            width < np.inf, width / 20, np.maximum(gap[rows], abs(x[rows] - a) / 2)
        )
        is_done = width <= np.maximum(2.5 * least, 1.5 * step)
        ends = high[rows] if density.empty else x[rows]
        error = np.maximum(width - step, 0) * (width > 1.5 * step)
        put(found, rows[is_done], (ends[is_done], error[is_done], False))
        # Where the tail jumps, a few more rounds put the quantile on its atom.
        jumps = ((at_b - at_a) * scale[rows] > 30 * (b - a)) & (error > 1e-13 * abs(ends))
        if not (rows := rows[(jumps | ~is_done) & ~(width / before > 0.9)]).size:
            break
    return found


def _trial_points(x: Array, gap: Array, least: Array, low: Array, high: Array) -> Array:
    """Ever further to each side of x, which suits a smooth tail, and evenly over any bracket."""
    near = np.geomspace(least, np.maximum(gap, 4 * least), 4)
    even = np.where(high - low < np.inf, low + (high - low) * _EVEN, x + gap * (2 * _EVEN - 1))
    return np.sort(np.clip(np.r_[x - near, x + near, even], low, high), axis=0)


def _tails(inverter: Inverter, x: Array, upper: Array, goal: Goal) -> Estimate:
    """Also at and past the ends of the support."""
    low, high = inverter.part.facts.support[:2]
    found = Estimate.of(1.0 * ((x >= high) != upper)).like(x)
    if (rows := np.flatnonzero((x >= low) & (x < high))).size:
        found.put(rows, inverter.tail(x[rows], upper[rows], pick(goal, rows)))
    return found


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
