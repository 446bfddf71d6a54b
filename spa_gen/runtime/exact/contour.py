"""Inverting a density's transform along a bent contour, for many rows at once."""

from math import factorial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import Array, pick, row_chunks
from spa_gen.runtime.exact.envelope import Course, chart_course
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.hyperbola import Hyperbola
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.exact.tilt import find_tilt

MOST_NODES = 1 << 14
_ROWS_AT_ONCE = 1024


class Integral(NamedTuple):
    """An inversion integral, and on its scale the Taylor coefficients in (x - x0) / `unit`.

    The last coefficient is a bound on its term's size, for judging the remainder.
    """

    estimate: Estimate
    taylor: Array
    unit: Array


def by_contour(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """Integrates the smaller tail, or the wanted one where a complement loses too much."""
    upper = x > piece.bulk[0]
    integral = integrate(piece, kind.pole, x, upper, goal.rtol).estimate
    result = piece.express(kind, x, upper, integral).like(x)
    spoilt = ~goal.met(result) & np.isfinite(result.error) & (upper != (kind.side > 0))
    if kind.side and (rows := np.flatnonzero(spoilt)).size:
        piece, upper = piece.take(rows), ~upper[rows]
        integral = integrate(piece, kind.pole, x[rows], upper, goal.rtol).estimate
        result.improve(rows, piece.express(kind, x[rows], upper, integral))
    return result


def integrate(
    piece: Piece, pole: int, x: Array, upper: Array, rtol: float, order: int = 0
) -> Integral:
    result = Integral(Estimate.unknown(x.size), np.zeros((order, x.size)), np.ones(x.size))
    for rows in row_chunks(x.size, 1, _ROWS_AT_ONCE):
        part, points = piece.take(rows), x[rows]
        tilt = find_tilt(part, pole, points, upper[rows])
        course = chart_course(part, tilt, pole, points)
        path = Hyperbola.through(tilt, course.angle)
        sums, error = _refine(part, path, course, pole, points, rtol, order)
        # Where rounding drowns the phase, the log is so deep that the peak's size is all of it.
        drowned = tilt.slack(points) > 0.03
        value = np.where(drowned, np.sqrt(np.pi / 2) * tilt.width / path.size, sums[0])
        result.estimate.put(
            rows, path.estimate(pole, points, value, np.where(drowned, 3 * value, error))
        )
        result.taylor[:, rows], result.unit[rows] = sums[1:], 1 / path.size
    return result


def moments_of(z: Array, terms: Array, size: Array, order: int) -> Array:
    """The sum of the terms, then the coefficients that `Integral.taylor` holds."""
    sums, factor = [terms.imag.sum(axis=0)], -z / size if order else None
    for power in range(1, order + 1):
        terms = terms * factor
        sums.append((terms.imag if power < order else abs(terms)).sum(axis=0) / factorial(power))
    return np.array(sums)


def _refine(
    piece: Piece, path: Hyperbola, course: Course, pole: int, x: Array, rtol: float, order: int
) -> tuple[Array, Array]:
    """Halves the step until two sums agree. Each row keeps its own step and leaves when done."""
    sums, error = np.full((order + 1, x.size), np.nan), np.full(x.size, np.inf)
    rounding = np.zeros(x.size)
    needed = 2 ** np.ceil(
        np.log2(np.maximum(course.end / np.minimum(0.25, 2 * course.longest_step), 16))
    )
    rows, count = np.empty(0, int), 16

    def add(rows: Array, positions: Array, weights: Array) -> None:
        for chunk in row_chunks(rows.size, positions.size):
            chosen = rows[chunk]
            here, step = pick(path, chosen), course.end[chosen] / count
            z, terms = here.terms(piece.take(chosen), pole, x[chosen], positions[:, None] * step)
            terms *= weights * step
            sums[:, chosen] += moments_of(z, terms, here.size, order)
            rounding[chosen] += here.rounding(x[chosen], z, terms)

    while count <= MOST_NODES and (rows.size or np.any(needed >= count)):
        before = sums[0, rows]
        sums[:, rows] /= 2
        rounding[rows] /= 2
        add(rows, np.arange(1.0, count, 2), 1.0)
        change = abs(sums[0, rows] - before)
        error[rows] = change + rounding[rows]
        rows = rows[
            change > np.maximum(0.3 * min(rtol, 1e-7) * abs(sums[0, rows]), 2 * rounding[rows])
        ]
        if (joining := np.flatnonzero(needed == count)).size:
            sums[:, joining] = 0
            add(joining, np.arange(count + 1.0), np.r_[0.5, np.ones(count)][:, None])
            rows = np.concatenate([rows, joining])
        count *= 2
    return sums, error
