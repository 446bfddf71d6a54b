"""Each row's share of a total's tail.

E[S_i; S > x] is the tail's own inversion integral with K_i'(z) in the integrand, so one set of
nodes serves every row. Ever finer rules are tried, each beside a rougher one that shows its error.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.contour.circle import lattice_kernel
from spa_gen.runtime.inversion.contour.path import Path
from spa_gen.runtime.inversion.contour.route import lay_out, refined
from spa_gen.runtime.inversion.contour.sums import node
from spa_gen.runtime.inversion.line.rule import LONGEST_CIRCLE, smooth_filter
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import DEPTH, Aliasing, Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, row_chunks
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import sectors_for_shares, share_count
from spa_gen.runtime.parts.linear import Sector
from spa_gen.runtime.parts.subordinated import is_drift
from spa_gen.runtime.totals.taylor import (
    CONVERGES_BELOW,
    ORDER,
    SERIES_ERROR,
    Expansion,
    Transform,
    map_members,
    of_atoms,
    of_whole,
)

_MOST_NODES = 1 << 16
"""A work limit, as each node may cost a pass over the rows."""
_NODE_COUNTS = [1 << power for power in range(8, _MOST_NODES.bit_length())]
_DEPTH = DEPTH + 5
"""For aliasing. The 5 is a margin, as the bound is for the total's tail and not for a share."""
_CUTOFFS = (1.0, 0.7)
"""Where the filter ends, as a share of the nodes, in the fine rule and the rough one."""


class Quadrature(NamedTuple):
    """An integral of f(z) is Re(sum(weights * f(z) * exp(-z x))).

    The second line of weights is a rougher rule, which shows the first one's error.
    """

    z: Array
    weights: Array


def tail_means(piece: Piece, x: float, tie: float, rtol: float, size: float) -> tuple[Array, Array]:
    """E[S_i; S > x] + tie * E[S_i; S = x] over one piece of a book's total, and the errors.

    Errors below `rtol` of a share, or of 1e-4 of the average share of `size`, are small enough.
    """
    rows, extent = share_count(piece.part), piece.extent
    if x >= extent.high or x < extent.low or x == extent.low and not piece.atomic:
        share = float(x < extent.high) + tie * (piece.atomic and x == extent.high)
        if share == 0 or x < extent.high or extent.step == 0:
            return share * _piece_means(piece), np.zeros(rows)
    upper = piece.domain[1] > 0
    known = 0.0 if upper else _piece_means(piece)
    best, error = filled(np.nan, np.empty(rows)), np.inf
    for rule in _rules(piece, x, tie, upper):
        fine, rough = _integrals(piece, rule, x)
        value, change = fine + known, abs(fine - rough) + 4 * EPS * abs(fine)
        if not np.sum(error) < change.sum():
            best, error = value, change
        if np.all(error <= rtol * (abs(best) + 1e-4 * size / best.size)):
            break
    return best, filled(error, best)


def _signed_transforms(piece: Piece) -> list[tuple[float, Transform]]:
    if piece.whole or piece.part.facts.atoms.empty or piece.part.facts.density.empty:
        return [(1.0, of_whole)]
    return [(1.0, of_atoms)] if piece.atomic else [(1.0, of_whole), (-1.0, of_atoms)]


def _piece_means(piece: Piece) -> Array:
    return _integrals(piece, Quadrature(np.zeros(1), np.ones((1, 1))), 0.0)[0]


def _integrals(piece: Piece, rule: Quadrature, x: float) -> Array:
    """By each line of weights, for each row."""
    total = piece.part
    result, largest = np.zeros((len(rule.weights), share_count(total))), 0.0
    for sign, transform in _signed_transforms(piece):
        weights = sign * rule.weights * exp(transform(total, rule.z) - rule.z * x)
        sizes = abs(weights).max(axis=0)
        largest = max(largest, sizes.max())
        if (live := ~(sizes <= 1e-20 * largest)).any():  # The rest are far below a rounding.
            for sector in sectors_for_shares(total):
                if np.any(slopes := _slopes(sector, transform, rule.z[live])):
                    own = weights[:, live] * slopes
                    if sector.terms is None:
                        result += _slope_sums(sector.total.members, transform, rule.z[live], own)
                    else:
                        of_parts = partial(_slope_sum, transform, rule.z[live], own)
                        np.add.at(result.T, sector.terms, [*map(of_parts, sector.total.parts)])
    return result


def _slopes(sector: Sector, transform: Transform, z: Array) -> Array:
    """How many times each of the sector's rows counts: the mean of its factor, once tilted."""
    if sector.factor is None:
        return 1.0
    if transform is of_whole:
        return sector.slope(sector.total.cgf(z))
    if is_drift(sector.total):  # Then the factor's own atoms are those of the sector.
        return of_atoms(sector.factor, Series.variable(sector.total.cgf(z), 1)).terms[1]
    return 0.0 if sector.total.facts.atoms.empty else sector.slope(of_atoms(sector.total, z))


def _slope_sum(transform: Transform, z: Array, weights: Array, part: Part) -> Array:
    variable = Series.variable(z, 1)
    return (weights @ np.nan_to_num(variable.like(transform(part, variable)).terms[1] + 0 * z)).real


def _slope_sums(members: Part, transform: Transform, z: Array, weights: Array) -> Array:
    """Re(sum(weights * each row's slope at z)), from a row's Taylor series where that will do."""
    unit, orders = abs(z).max() or 1.0, np.arange(1, ORDER + 1)
    powers = (z[:, None] / unit) ** (orders - 1)
    moments = (weights @ powers).real * orders / unit
    remainder = ORDER * abs(weights[0]) @ abs(powers[:, -1]) / abs(weights[0]).sum()

    def of_rows(chunk: slice) -> Array:
        part = members.take(chunk)
        sums, rough = np.empty((len(weights), part.rows)), np.arange(part.rows)
        if part.rows > 100 and z.size > 4:  # With fewer, the series do not repay their cost.
            coefficients, growth = Expansion.of(part, transform, unit)
            sums = np.einsum("fk,kr->fr", moments, coefficients[1:])
            exact = (growth < CONVERGES_BELOW) & (remainder * growth ** (ORDER - 1) < SERIES_ERROR)
            rough = np.flatnonzero(~exact)
        sums[:, rough] = 0
        for nodes in row_chunks(z.size, rough.size) if rough.size else ():
            variable = Series.variable(z[nodes, None], 1)
            slopes = variable.like(transform(part.take(rough), variable)).terms[1]
            slopes = np.broadcast_to(slopes, (len(z[nodes]), rough.size))
            sums[:, rough] += np.einsum("fn,nr->fr", weights[:, nodes], slopes).real
        return sums

    return np.concatenate(map_members(of_rows, members), axis=1)


def _rules(piece: Piece, x: float, tie: float, upper: bool) -> Iterator[Quadrature]:
    """Ever finer rules. Below the pole they give minus the part up to x."""
    if piece.atomic and piece.extent.step > 0:
        yield from _round_circle(piece, x, tie, upper)
        return
    point = np.array([x])
    tilt = find_tilt(piece, 1, point, np.array([upper]))
    if not piece.atomic and piece.part.structure.is_analytic:
        yield from _along_hyperbola(piece, tilt, point)
    period = np.max(Aliasing.around(piece, tilt).periods(point, _DEPTH))
    for count in _NODE_COUNTS:
        yield _up_line(tilt.c[0], period, count)


def _along_hyperbola(piece: Piece, tilt: Tilt, x: Array) -> Iterator[Quadrature]:
    rough = pick(lay_out(piece, tilt, 1, x, np.float64(DEPTH)), 0)
    # The error falls exponentially with the nodes, so 30% more are enough to show it.
    while (fine := refined(rough, 1.3)).count < _MOST_NODES / 16:
        first, fine_weights = _nodes(fine, tilt.c[0])
        second, rough_weights = _nodes(rough, tilt.c[0])
        weights = [np.r_[fine_weights, 0 * second], np.r_[0 * first, rough_weights]]
        yield Quadrature(np.r_[first, second], np.array(weights))
        rough = refined(rough, 2)


def _nodes(path: Path, c: float) -> tuple[Array, Array]:
    v = (np.arange(path.count) + 0.5) * path.step
    offset, velocity = node(path, np.expm1(v), np.expm1(-v))
    return c + offset, path.step * velocity / (1j * np.pi * (c + offset))


def _up_line(c: float, period: float, count: int) -> Quadrature:
    index = np.arange(count)
    z = c + 2j * np.pi / period * index
    fades = np.array([smooth_filter(index / (count * cutoff)) for cutoff in _CUTOFFS])
    return Quadrature(z, fades * np.where(index == 0, 1.0, 2.0) / (period * z))


def _round_circle(piece: Piece, x: float, tie: float, upper: bool) -> Iterator[Quadrature]:
    steps, atoms = piece.in_steps, piece.extent
    point, hit = atoms.locate(x)
    middle = np.array([np.rint((point - atoms.origin) / atoms.step) + 0.5])
    tilt = find_tilt(steps, 1, middle, np.array([upper]))
    length = 2 * (int(np.max(Aliasing.around(steps, tilt).periods(middle, _DEPTH))) // 2 + 2)

    def rule(count: int, fades: Array) -> Quadrature:
        index = np.arange(count)
        z = tilt.c[0] + 2j * np.pi / length * index
        weights = np.where(index % (length // 2) == 0, 1.0, 2.0) / length
        weights = weights * (lattice_kernel(1, z) + tie * hit) * exp(z * (x - point) / atoms.step)
        return Quadrature(z / atoms.step, weights * fades)

    # A smooth book needs only the start of the circle, and the caller's check would show if not.
    for count in _NODE_COUNTS if length > 4 * _MOST_NODES else ():
        fraction = np.arange(count) / count
        yield rule(count, np.array([smooth_filter(fraction / cutoff) for cutoff in _CUTOFFS]))
    if length <= LONGEST_CIRCLE / 16:
        yield rule(length // 2 + 1, np.ones((2, 1)))
