"""Quantiles and partial means of an approximation that gives only its tails."""

import numpy as np

from spa_gen.runtime.methods.query import Answer, Method, Query, settled
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, row_chunks
from spa_gen.runtime.numerics.roots import Stretch
from spa_gen.runtime.numerics.search import inside, least_index, solve_for_point
from spa_gen.runtime.parts.base import Part

_STEP = 1 / 16
_LATTICE_NODES = 1024


def quantile_from_tails(method: Method, part: Part, q: Array, upper: bool, guess: Array) -> Answer:
    small_is_upper, log_p = (q > 0.5) != upper, np.log(np.minimum(q, 1 - q))
    poor = np.zeros(q.size, bool)

    def overshoot(x: Array, rows: Array) -> Array:
        result = np.empty(x.size)
        for side, sign in ((True, -1), (False, 1)):
            if (chosen := np.flatnonzero(small_is_upper[rows] == side)).size:
                tail = settled(
                    part.take(rows[chosen]), method, Query("sf" if side else "cdf", True), x[chosen]
                )
                result[chosen], poor[rows[chosen]] = (
                    sign * (tail.value - log_p[rows[chosen]]),
                    tail.poor,
                )
        return result

    (low, high), atoms = (filled(end, q) for end in part.facts.support[:2]), part.facts.atoms
    slack, x = 16 * EPS * (1 - log_p) + np.spacing(q) / np.exp(log_p), low.copy()
    lattice = part.facts.density.empty & (atoms.step > 0) & np.ones(q.size, bool)
    if (rows := np.flatnonzero(lattice)).size:
        origin, step = filled(pick(atoms.origin, rows), rows), filled(pick(atoms.step, rows), rows)

        def reached(index: Array, active: Array) -> Array:
            return (
                overshoot(origin[active] + index * step[active], rows[active])
                >= -slack[rows[active]]
            )

        indices = (np.rint((at[rows] - origin) / step) for at in (guess, low, high))
        x[rows] = origin + step * least_index(reached, *indices)
    rows = np.flatnonzero(~lattice)
    rows = rows[~(overshoot(low[rows], rows) >= -slack[rows])]
    if rows.size:
        spread = pick(part.bulk[1], rows)
        start = inside(guess[rows], low[rows], high[rows], spread)
        root = solve_for_point(
            lambda at, active: (overshoot(at, rows[active]), 1e-14),
            start,
            low[rows],
            high[rows],
            spread,
            1e-13,
        )
        x[rows] = root.x
        poor[rows] |= ~(abs(root.residual) < 1e-5)
    return Answer(x, poor=poor)


def partial_mean_from_tails(method: Method, part: Part, x: Array, excess: bool) -> Answer:
    """Each tail is integrated outwards from the mean, where it is the smaller one."""
    centre = filled(part.bulk[0], x)
    left, right = np.minimum(x, centre), np.maximum(x, centre)
    if excess:
        value = _area(method, part, right, 1) + centre - left
        if (rows := np.flatnonzero(x < centre)).size:
            value[rows] -= _area(method, part.take(rows), centre[rows], -1) - _area(
                method, part.take(rows), x[rows], -1
            )
    else:
        value = left - _area(method, part, left, -1)
        if (rows := np.flatnonzero(x > centre)).size:
            value[rows] += _area(method, part.take(rows), centre[rows], 1) - _area(
                method, part.take(rows), x[rows], 1
            )
    return Answer(value, poor=settled(part, method, Query("sf"), x).poor | np.isnan(value))


def _area(method: Method, part: Part, start: Array, side: int) -> Array:
    """The integral of the sf above `start`, or of the cdf below it."""
    area = np.empty(start.size)
    lattice = np.all(part.facts.density.empty & (part.facts.atoms.step > 0))
    for rows in row_chunks(start.size, _LATTICE_NODES if lattice else 128):
        here, x = part.take(rows), start[rows]
        (mean, spread), atoms = here.bulk, here.facts.atoms
        size = np.maximum(
            spread, np.minimum(spread**2 / np.maximum(abs(mean), 1e-300), abs(x) + spread)
        )
        if lattice:  # The tails are flat between atoms, so cells end on them.
            stride = atoms.step * np.ceil(30 * size / atoms.step / _LATTICE_NODES)
            first = atoms.locate(x)[0] + atoms.step * (side > 0)
            ends = np.vstack([x, first + side * stride * np.arange(_LATTICE_NODES)[:, None]])
            points, weights = (ends[1:] + ends[:-1]) / 2, abs(np.diff(ends, axis=0))
        else:
            t = np.arange(-4, 4, _STEP)[:, None]
            length = abs(here.facts.support[side > 0] - x)
            distance, rate = Stretch(0.0, length, size).at(
                t - np.exp(-t) + np.where(np.isinf(length), 1.0, np.exp(t))
            )
            points, weights = (
                x + side * distance,
                rate * _STEP * (1 + np.exp(-t) + np.where(np.isinf(length), 0.0, np.exp(t))),
            )
        each = here.take(np.tile(np.arange(x.size), len(points)))
        tails = settled(each, method, Query("sf" if side > 0 else "cdf"), points.ravel()).value
        area[rows] = np.nansum(tails.reshape(points.shape) * weights, axis=0)
    return area
