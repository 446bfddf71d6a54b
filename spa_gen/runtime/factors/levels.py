"""A factor's values: at normal scores, as a list of atoms, and as a few that probe its range."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, settled
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows

DEEPEST_ATOM = 690.0
"""Atoms with less mass than exp(-690) are not listed."""
_MOST_ATOMS, _MOST_LISTS = 100_000, 64
"""Work limits: on one list, and on the rows that each need their own."""
_RTOL = 1e-11
_FAR = 1e300
PROBED_SCORES = np.array([0.1, -0.7, 0.9, -3.0, 3.0, -8.0, 8.0])
"""The first three are the middle ones."""


def values_at(factor: Part, rows: Array, scores: Array) -> tuple[Array, Array]:
    """The quantiles that have these normal scores, and which of them are in doubt."""
    if factor.rows:
        return _quantiles(factor.take(rows), scores)
    store: dict[float, Any] = kept(factor, "quantiles by score", dict)
    (distinct, copies), known = np.unique(scores, return_inverse=True), dict(store)
    if missing := [score for score in distinct.tolist() if score not in known]:
        found = np.transpose(_quantiles(factor, np.array(missing))).tolist()
        known |= zip(missing, found, strict=True)
        if len(known) < _MOST_ATOMS:
            store |= known
    values, doubts = np.array([known[score] for score in distinct.tolist()]).T
    return values[copies], doubts[copies] > 0


def _quantiles(factor: Part, scores: Array) -> tuple[Array, Array]:
    values, errors = np.empty((2, scores.size))
    for name, side in (("ppf", scores <= 0), ("isf", scores > 0)):
        if (rows := np.flatnonzero(side)).size:
            found = settled(factor.take(rows), Exact(_RTOL), Query(name), ndtr(-abs(scores[rows])))
            values[rows], errors[rows] = found.value, found.error * found.poor
    doubts = ~(errors <= 1e-8 * abs(values))
    # A rounding must not put a value on an end where there is no atom, as 0 is for a scale.
    (low, high), atoms = factor.facts.support[:2], factor.facts.atoms
    low = np.where(atoms.low == low, low, np.nextafter(low + 1 / _FAR, np.inf))
    high = np.where(atoms.high == high, high, np.nextafter(high - 1 / _FAR, -np.inf))
    return np.clip(values, low, high), doubts


def atoms_of(factor: Part) -> list[tuple[Array, Array]] | None:
    """For each row, the values and their log masses. None unless there are only atoms, and few."""
    if not np.all(factor.facts.density.empty):
        return None
    return kept(factor, "as a factor", lambda: _atoms_by_row(factor))


def _atoms_by_row(factor: Part) -> list[tuple[Array, Array]] | None:
    lists: list[tuple[Array, Array]] = [(None, None)] * max(factor.rows, 1)
    groups = alike_rows(factor)
    if len(groups) > _MOST_LISTS and np.max(factor.bulk[1] / factor.facts.atoms.step) > 100:
        return None
    for rows in groups:
        piece = Piece(factor.take(rows[0]), atomic=True)
        found = expand(piece, DEEPEST_ATOM, np.inf, evaluate, keep_leaves=False, most=_MOST_ATOMS)
        if found is None:
            return None
        for row in rows:
            lists[row] = found[0].shift, found[0].log_weight
    return lists


class Probe(NamedTuple):
    """A value for each row. An end that is not `real` is only a limit of the factor's values."""

    value: Array
    is_real: bool = True
    is_middle: bool = False
    is_end: bool = False
    is_atom: Array = False


def probes_of(factor: Part, most_atoms: int) -> list[Probe]:
    """Values all over the factor's range. The first is near its median."""
    rows, count = np.arange(max(factor.rows, 1)), PROBED_SCORES.size
    values = values_at(factor, np.tile(rows, count), np.repeat(PROBED_SCORES, rows.size))[0]
    lines = values.reshape(count, -1) if factor.rows else values
    _, atoms, density, _ = factor.facts
    probes = [
        Probe(
            at, is_middle=index < 3, is_atom=density.empty | (at == atoms.low) | (at == atoms.high)
        )
        for index, at in enumerate(lines)
    ]
    if not factor.rows and (lists := atoms_of(factor)):
        places, log_masses = lists[0]
        heaviest = pick(places, np.argsort(-log_masses)[:most_atoms])
        if places.size <= most_atoms:  # Nothing lies between them, so each is as good as an end.
            return [Probe(place, is_end=True, is_atom=True) for place in heaviest]
        probes += [Probe(place, is_atom=True) for place in heaviest]
    for end in factor.facts.support[:2]:
        is_atom = np.isfinite(end) & ((end == atoms.low) | (end == atoms.high))
        probes.append(Probe(np.clip(end, -_FAR, _FAR), False, is_end=True, is_atom=is_atom))
    return probes
