"""A quantile from values of the tail alone, for any inverter.

A bracketed secant search finds where the log tail crosses the level. The quantile's error is the
tail's error over its slope. Two cases need more care: the cdf may be flat at the level, or may jump
over it at an atom.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.search import inside, least_index, solve_for_point

_TIE = 1e-11
"""A log tail this close to the level may equal it. It is a tenth of the default tolerance."""


def by_search(
    inverter: Inverter, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Answer:
    goal, tails = target.goal(rtol), Estimate.unknown(x.size)
    centre, spread = inverter.part.bulk
    doubts = np.zeros((2, x.size))

    def overshoot(points: Array, rows: Array) -> tuple[Array, Array]:
        here = pick(target, rows)
        tail = inverter.take(rows).tail(points, here.upper, pick(goal, rows))
        tails.put(rows, tail)
        residual = here.overshoot(tail)
        is_sound = pick(goal, rows).met(tail) | here.decided_by(tail)
        doubts[1 * (residual > 0), rows] = np.where(is_sound, 0.0, tail.uncertainty / here.p)
        tied = (abs(residual) < _TIE) & here.reached(tail, rtol)
        # The cap keeps a very rough tail from ending the search at once.
        noise = np.fmin((tail.error / 4 + tail.slack) / abs(tail.value), 1e-3)
        return np.where(tied, np.maximum(residual, 0), residual), noise

    root = solve_for_point(overshoot, inside(x, low, high, spread), low, high, spread, rtol / 100)
    relative = (tails.error + tails.slack) / abs(tails.value)
    by_slope = (abs(root.residual) + relative) / root.slope
    error = np.fmin(by_slope, root.bracket + relative / root.slope)
    slack = (tails.slack / abs(tails.value) + target.rounding / target.p + 64 * EPS) / root.slope
    reach = np.fmin(root.bracket, np.where(root.residual == 0, 0, abs(root.residual) / root.slope))
    # A quantile near 0, in a support that spans 0, is judged against a thousandth of the spread.
    near = reach <= rtol * np.maximum(abs(root.x), 1e-3 * spread * (low < 0))
    underflows = (abs(root.x) < 1e-300) & (root.residual >= 0)
    met = (error <= rtol * abs(root.x) + slack) | goal.met(tails) & (near | underflows)
    x, bracket = root.x, root.bracket
    error = np.where(np.isnan(error + slack), np.where(met, reach, np.inf), error + slack)
    # A rough tail may jump or steepen where the true one does not, so its slope proves nothing.
    if (rows := np.flatnonzero(doubts.any(axis=0) & np.isfinite(error + x))).size:
        allowed = rtol * np.maximum(abs(x), 1e-3 * spread * (low < 0))
        width = np.where(met, np.maximum(allowed, error), 3 * error)[rows]
        rows = rows[~_encloses(inverter.take(rows), pick(target, rows), x[rows], width, rtol)]
        error[rows], met[rows] = np.fmax(error, doubts.max(axis=0) * spread)[rows], False
    if (rows := np.flatnonzero(abs(root.residual) < _TIE)).size:
        here = pick(target, rows)
        x[rows], bracket[rows] = _start_of_flat(inverter.take(rows), here, x[rows], low[rows], rtol)
    return Answer(_snapped(inverter, x, bracket), error, ~met)


def _encloses(inverter: Inverter, target: Target, x: Array, width: Array, rtol: float) -> Array:
    """Whether the level surely lies between the tails at this distance on either side of x."""
    is_between = np.ones(x.size, bool)
    for side in (-1, 1):
        tail = inverter.tail(x + side * width, target.upper, target.goal(rtol))
        is_sound = (abs(tail.number - target.p) > tail.uncertainty) | target.goal(rtol).met(tail)
        is_between &= is_sound & (side * target.overshoot(tail) >= -rtol)
    return is_between


def _start_of_flat(
    inverter: Inverter, target: Target, x: Array, low: Array, rtol: float
) -> tuple[Array, Array]:
    """The cdf may equal the level all across a gap. Gives its start, with a bracket."""
    goal = target.goal(rtol)
    unit = np.spacing(abs(x)) + EPS * np.minimum(inverter.part.bulk[1], x - low)

    def reached(steps: Array, rows: Array) -> Array:
        here, at = pick(target, rows), x[rows] + steps * unit[rows]
        return here.reached(inverter.take(rows).tail(at, here.upper, pick(goal, rows)), rtol)

    # The cdf counts as flat if it is still at the level well outside the tolerance on x.
    first_step = np.full(x.size, np.floor(-max(1e-6, 100 * rtol) / EPS))
    flat = np.flatnonzero(reached(first_step, np.arange(x.size)) & (x + first_step * unit > low))
    x, bracket = x.copy(), np.zeros(x.size)
    if flat.size:
        lowest = np.ceil((low - x) / unit)[flat]
        steps = least_index(
            lambda at, rows: reached(at, flat[rows]),
            first_step[flat],
            lowest,
            0 * lowest,
            -first_step[flat],
        )
        x[flat] += steps * unit[flat]
        bracket[flat] = (4 + 4 * EPS * abs(steps)) * unit[flat]
    return x, bracket


def _snapped(inverter: Inverter, x: Array, bracket: Array) -> Array:
    """A search that closed on a jump has found an atom, and the listed atoms say exactly where."""
    for key, expansion in inverter.atoms.memory.items():
        if key[0] != "terms" or expansion is None:
            continue
        terms, leaves = expansion
        if not leaves and (places := terms.shift).size:
            # The expander merges atoms within 32 roundings. A bracket over 1e-9 has not closed.
            reach = np.minimum(bracket, 1e-9 * abs(x) + 1e-300) + 32 * EPS * abs(x)
            nearest = places[np.minimum(np.searchsorted(places, x - reach), places.size - 1)]
            x = np.where(abs(nearest - x) <= reach, nearest, x)
    return x
