"""Quantiles and partial means of an approximation that gives only its tails.

A quantile is found by searching the log of the smaller tail. A stop loss or a limited mean is an
area under a tail, found by quadrature.
"""

from copy import copy

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal
from spa_gen.runtime.inversion.quantiles.solve import quantiles_at
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.methods.from_answers import FromAnswers
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, row_chunks
from spa_gen.runtime.numerics.caching import with_known
from spa_gen.runtime.numerics.roots import Stretch
from spa_gen.runtime.parts.base import Part, adds_up_rows

_STEP, _REACH = 1 / 16, 4
"""Of the double-exponential rule, which comes within exp(-exp(4)), or 2e-24, of an end."""
_LATTICE_NODES, _LATTICE_REACH = 1024, 30
"""A work limit on the cells, and how many decay lengths they span: exp(-30) is 1e-13."""
_STAGES, _NEGLIGIBLE = (8, 32, np.inf), 1e-14
"""An area is taken out to these many decay lengths in turn, until only such a share is left."""
_RTOL, _UNSOLVED = 1e-11, 1e-5
"""Margins: the tolerance on x, and the miss of the log tail that earns a warning."""


def quantile_from_tails(method: Method, part: Part, q: Array, upper: bool) -> Answer:
    target = Target.of(q, upper)
    x = quantiles_at(FromAnswers(part, _unchecked(method)), target, _RTOL).value
    tail = FromAnswers(part, method, 1.0).tail(x, target.upper, Goal(_RTOL))
    may_jump = part.facts.density.empty | (x == part.facts.support.low)
    return Answer(
        x, poor=(tail.error > 0) | ~(may_jump | (abs(target.overshoot(tail)) < _UNSOLVED))
    )


def partial_mean_from_tails(method: Method, part: Part, x: Array, excess: bool) -> Answer:
    """Each tail is integrated outwards from the mean, where it is the smaller one."""
    centre = filled(part.bulk[0], x)
    left, right = np.minimum(x, centre), np.maximum(x, centre)

    def from_centre(rows: Array, side: int) -> Array:
        whole = _area(method, part.take(rows), centre[rows], side)
        return whole - _area(method, part.take(rows), x[rows], side)

    if excess:
        value = _area(method, part, right, 1) + centre - left
        if (rows := np.flatnonzero(x < centre)).size:
            value[rows] -= from_centre(rows, -1)
    else:
        value = left - _area(method, part, left, -1)
        if (rows := np.flatnonzero(x > centre)).size:
            value[rows] += from_centre(rows, 1)
    return Answer(value, poor=settled(part, method, Query("sf"), x).poor | np.isnan(value))


def _unchecked(method: Method) -> Method:
    """Only the last value of a search or a quadrature is looked at for flaws, as that is dear."""
    return with_known(copy(method), looks_for_flaws=False)


def _area(method: Method, part: Part, start: Array, side: int) -> Array:
    """The integral of the sf above `start`, or of the cdf below it."""
    area, method = np.empty(start.size), _unchecked(method)
    lattice = np.all(part.facts.density.empty & (part.facts.atoms.step > 0))
    for rows in row_chunks(start.size, _LATTICE_NODES if lattice else int(2 * _REACH / _STEP)):
        here, x = part.take(rows), start[rows]
        (mean, spread), atoms = here.bulk, here.facts.atoms
        # The tail's decay length: the spread or, for rare claims, about one claim's size.
        claim_size = spread**2 / np.maximum(abs(mean), 1e-300)
        size = np.maximum(spread, np.minimum(claim_size, abs(x) + spread))
        if lattice:  # The tails are flat between atoms, so cells end on them.
            stride = atoms.step * np.ceil(_LATTICE_REACH * size / atoms.step / _LATTICE_NODES)
            first = atoms.locate(x)[0] + atoms.step * (side > 0)
            ends = np.vstack([x, first + side * stride * np.arange(_LATTICE_NODES)[:, None]])
            points, weights = (ends[1:] + ends[:-1]) / 2, abs(np.diff(ends, axis=0))
        else:
            t = np.arange(-_REACH, _REACH, _STEP)[:, None]
            length = abs(here.facts.support[side > 0] - x)
            v = t - np.exp(-t) + np.where(np.isinf(length), 1.0, np.exp(t))
            slope = 1 + np.exp(-t) + np.where(np.isinf(length), 0.0, np.exp(t))
            distance, rate = Stretch(0.0, length, size).at(v)
            points, weights = x + side * distance, rate * _STEP * slope
        area[rows] = _summed_outwards(method, here, side, points, weights, abs(points - x) / size)
    return area


def _summed_outwards(
    method: Method, part: Part, side: int, points: Array, weights: Array, lengths: Array
) -> Array:
    """The weighted tails, with a row in each column and nodes in order of `lengths`.

    For a book the far nodes are the costliest, and they seldom count.
    """
    tails, left = np.zeros(points.shape), np.ones(points.shape, bool)
    query, columns = Query("sf" if side > 0 else "cdf"), np.arange(points.shape[1])
    for stage in _STAGES if adds_up_rows(part) else _STAGES[-1:]:
        nodes, rows = np.nonzero(left & ~(lengths > stage))
        if rows.size:
            tails[nodes, rows] = settled(part.take(rows), method, query, points[nodes, rows]).value
        left[nodes, rows] = False
        area = np.nansum(tails * weights, axis=0)
        last = np.count_nonzero(~(lengths > stage), axis=0) - 1
        beyond = tails[last, columns] * abs(points[last, columns] - points[0])
        left &= ~((last > 1) & (beyond < _NEGLIGIBLE * area))
    return area
