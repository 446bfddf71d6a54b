"""Exact derivatives of each observation's log-likelihood, for a model with a closed-form CGF.

A density or a mass is an integral of the transform. Its derivative in a parameter is the integral
of the transform's derivative, along the same contour. Dual numbers give that at every node.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.contour.path import Path
from spa_gen.runtime.inversion.contour.route import lay_out
from spa_gen.runtime.inversion.contour.sums import node
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.elementary import exp, joined
from spa_gen.runtime.numerics.kernels import every, some, sum_over
from spa_gen.runtime.numerics.lifted.dual import Dual
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.base import Part, log_masses
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.leaves import Point

_DEPTH, _TOLERANCE, _BARRIER = 27.0, 1e-9, 3.0
"""The contour's depth; the relative error past which a row is left out; and as in `find_tilt`."""

_MOST_COUNTS = 400
"""A work limit on the counts that are taken one by one."""


@dataclass(frozen=True)
class Twins:
    """A part, and the same part with dual numbers for its `free` parameters."""

    part: Part
    dual: Part
    free: int

    @classmethod
    def of(cls, part: Part, dual: Part, free: int) -> Twins:
        for own, twin in zip(part.walk(), dual.walk(), strict=True):
            vars(twin)["facts"] = own.facts
        return cls(part, dual, free)

    def take(self, rows: Any) -> Twins:
        return Twins(self.part.take(rows), self.dual.take(rows), self.free)

    def lines(self, value: Any, size: int) -> Array:
        terms = value.terms if isinstance(value, Dual) else [value, *[0.0] * self.free]
        return np.array([np.real(term) + np.zeros(size) for term in terms])


def exact_scores(twins: Twins, y: Array) -> Array:
    """A line of log-likelihoods, and then one for each derivative. NaN where no contour serves."""
    atoms, density = twins.part.facts.atoms, twins.part.facts.density
    found = np.full((1 + twins.free, y.size), np.nan)
    on_atom = atoms.locate(y)[1] & (y >= atoms.low) & (y <= atoms.high)
    is_inside = ~on_atom & (y > density.low) & (y < density.high) & ~(np.isnan(atoms.step))
    if np.any(~on_atom & ~np.isnan(atoms.step) & ((y < density.low) | (y > density.high))):
        return np.full(found.shape, -np.inf)  # One impossible observation settles the whole.
    for chosen, route in (
        (on_atom & (atoms.step == 0), _on_only_atom),
        (on_atom & (atoms.step > 0), _on_lattice),
        (is_inside, _by_counts if _has_a_kink_for_each_count(twins.part) else _in_density),
    ):
        if (rows := np.flatnonzero(chosen)).size:
            found[:, rows] = route(twins.take(rows), y[rows])
    return found


def _on_only_atom(twins: Twins, y: Array) -> Array:
    return twins.lines(log_masses(twins.dual).atomic, y.size)


def _on_lattice(twins: Twins, y: Array) -> Array:
    atoms = twins.part.facts.atoms
    return _along_contour(twins, np.rint((y - atoms.origin) / atoms.step), True)


def _in_density(twins: Twins, y: Array) -> Array:
    return _along_contour(twins, y, False)


def _along_contour(twins: Twins, x: Array, on_lattice: bool) -> Array:
    piece, dual = (Piece(each, on_lattice, on_lattice) for each in (twins.part, twins.dual))
    tilt = find_tilt(piece, 0, x, np.True_, _BARRIER)
    path = lay_out(piece, tilt, 0, x, _DEPTH + tilt.cost)
    cost = np.fmax(path.count, 1)
    sizes, value, *slopes = run(_sums, x.size, dual, tilt, path, x, twins.free, cost=cost)
    # Next to a kink, a rounding of x alone moves the value, and no other route could do better.
    error = path.error + EPS * sizes * (64 + 1e-4 * (abs(tilt.c * x) + abs(tilt.level)))
    log_value = np.log(value * tilt.width) + tilt.level - tilt.c * x
    is_good = (error < _TOLERANCE * value) & (path.count > 0)
    return np.where(is_good, [log_value, *(each / value for each in slopes)], np.nan)


def _sums(piece: Piece, tilt: Tilt, path: Path, x: Array, free: int) -> Sequence[Array]:
    """The kernel for the terms' sizes, their sum, and its derivatives, as in `contour/sums.py`."""

    def term(index: Array, up: Array, down: Array) -> list[Array]:
        if piece.lattice:
            offset, velocity = joined(0.0, (index + 0.5) * path.step), 1j
        else:
            offset, velocity = node(path, up, down)
        level, *slopes = piece.transform(Dual([tilt.c + offset, *[0.0] * free])).terms
        value = exp(level - tilt.level - offset * x) * velocity * (path.step / tilt.width / np.pi)
        size = abs(value.real) + abs(value.imag)
        return [
            size,
            value.imag,
            *(np.where(size > 0, (value * each).imag, 0.0) for each in slopes),
        ]

    return tuple(sum_over(term, 2 + free, np.fmax(path.count, 1), path.step))


def _has_a_kink_for_each_count(part: Part) -> bool:
    """As with claims that start above 0. No one contour can then bend round them all."""
    if type(part) is not Compound:
        return False
    facts = part.claim.facts
    return every(facts.atoms.empty & (facts.density.low > 0) & (facts.density.step == 0))


def _by_counts(twins: Twins, y: Array) -> Array:
    """The mean of the derivatives given the count, with the weights of its posterior."""
    count, claim = (
        Twins(*pair, twins.free)
        for pair in zip(twins.part.children, twins.dual.children, strict=True)
    )
    usual = count.part.bulk[0] + 12 * count.part.bulk[1] + 30 + 3 * y / claim.part.bulk[0]
    most = np.minimum(np.ceil(y / claim.part.facts.density.low) - 1, count.part.facts.atoms.high)
    most = np.minimum(most, np.ceil(usual)).astype(int)
    if some(most > _MOST_COUNTS) or not most.all():
        return np.full((1 + twins.free, y.size), np.nan)
    row, index = unrolled(most)
    if count.part.rows:
        masses = _on_lattice(count := count.take(row), index + 1.0)
    else:
        masses = _on_lattice(count, np.arange(1.0, most.max() + 1))[:, index]
    each = claim.take(row)
    sums = (Compound(Point(index + 1.0), part) for part in (each.part, each.dual))
    lines = masses + _in_density(Twins.of(next(sums), next(sums), twins.free), y[row])
    counts = count.part.facts.atoms
    is_impossible = ~counts.locate(index + 1.0)[1] | (index + 1 < counts.low)
    lines[:, is_impossible] = np.r_[-np.inf, np.zeros(twins.free)][:, None]
    logs = np.logaddexp.reduceat(lines[0], np.cumsum(most) - most)
    weights = np.exp(lines[0] - pick(logs, row))
    return np.array([logs, *(np.bincount(row, weights * slope) for slope in lines[1:])])
