"""The values of the shared total Z at which a term is summed or integrated.

A term is the pair (A + Z, B + Z). Once Z is fixed its two parts are independent, so a joint value
is an average, over Z, of a value of A times one of B. That is a sum over Z's atoms, and a
quadrature over its density, cut into panels at the kinks.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.pairs.by_counts.terms import PairTerms
from spa_gen.runtime.pairs.by_counts.totals import Totals
from spa_gen.runtime.pairs.functionals import MASS, Functional
from spa_gen.runtime.parts.extent import Extent

MOST_NODES = 600_000
"""A work limit for one group of nodes."""
_ON_POINT = 1e-9
"""In lattice steps. A span's end this close to a point includes it: a margin for roundings."""

Functionals = tuple[Functional, Functional, Functional | None]


class Cells(NamedTuple):
    """Each is one term at one point (x, y)."""

    point: Array
    term: Array
    x: Array
    y: Array


class Nodes(NamedTuple):
    """Each is a cell at one value of Z, with what is asked of A, Z and B there.

    In a quadrature, `width` is the node's weight, `panel` its interval, and `parity` its sign in
    the difference from the rule with half the nodes; the outermost nodes have the parity 0.
    """

    functionals: Functionals
    point: Array
    term: Array
    first: Array
    shared: Array
    second: Array
    width: Array = 1.0
    panel: Array = None
    parity: Array = None


def nodes_of(
    terms: PairTerms, cells: Cells, of_x: Functional, of_y: Functional | None, level: int
) -> Iterator[Nodes]:
    """A group for each way in which A, Z and B can be on an atom or off it.

    Without `of_y` the nodes serve every y. A higher `level` makes a finer quadrature.
    """
    first, second, shared = (pick(each.facts, cells.term) for each in terms[1:4])
    span = _span(terms, cells, of_x)
    yield _at(terms, cells, (of_x, MASS, of_y), *_lattice_points(shared.atoms, span))
    if of_x == MASS or np.all(shared.density.empty):
        return
    span = span._replace(high=np.where(shared.density.empty, -np.inf, span.high))
    if of_x is Kind.DENSITY:
        pinned = _lattice_points(first.atoms.affine(-1.0, cells.x), span)
        yield _at(terms, cells, (MASS, Kind.DENSITY, of_y), *pinned)
    if of_y is Kind.DENSITY:
        pinned = _lattice_points(second.atoms.affine(-1.0, cells.y), span)
        yield _at(terms, cells, (of_x, Kind.DENSITY, MASS), *pinned)
    if of_y != MASS:
        if of_x is Kind.DENSITY:
            span = span._replace(high=np.where(first.density.empty, -np.inf, span.high))
        panels = _panels(terms, cells, span, of_y is not None)
        yield _quadrature(terms, cells, (of_x, Kind.DENSITY, of_y), panels, level)


def _span(terms: PairTerms, cells: Cells, of_x: Functional) -> Extent:
    """The range of Z that the value of X leaves open."""
    support = pick(terms.shared.facts.support, cells.term)
    if np.all(support.low == support.high):
        return Extent(filled(support.low, cells.x), filled(support.high, cells.x))
    first, shared = pick(terms.first.reach, cells.term), pick(terms.shared.reach, cells.term)
    low = shared.low if of_x is Kind.BELOW else np.maximum(shared.low, cells.x - first.high)
    return Extent(low, np.minimum(shared.high, cells.x - first.low))


def _lattice_points(lattice: Extent, span: Extent) -> tuple[Array, Array]:
    """The lattice's points within each cell's span: their cells, and their values."""
    low, high = np.maximum(lattice.low, span.low), np.minimum(lattice.high, span.high)
    low, high, origin, step = np.broadcast_arrays(low, high, lattice.origin, lattice.step)
    unit = np.where(step == 0, np.maximum(abs(origin), 1e-300), step)
    start = np.where(step == 0, 0.0, np.ceil((low - origin) / unit - _ON_POINT))
    count = np.where(step == 0, 1.0, np.floor((high - origin) / unit + _ON_POINT) - start + 1)
    count = np.where(low - high > _ON_POINT * np.nan_to_num(unit), 0.0, np.maximum(count, 0))
    if not count.sum() <= MOST_NODES:
        raise TooManyTerms
    count = count.astype(int)
    owners = np.repeat(np.arange(count.size), count)
    index = np.arange(owners.size) - (np.cumsum(count) - count)[owners]
    return owners, pick(origin, owners) + (pick(start, owners) + index) * pick(step, owners)


def _at(terms: PairTerms, cells: Cells, functionals: Functionals, owners: Array, z: Array) -> Nodes:
    point, term, x, y = pick(cells, owners)
    first = terms.first.snapped(term, x - z, abs(z))
    second = terms.second.snapped(term, y - z, abs(z))
    return Nodes(functionals, point, term, first, z, second)


def _kinks(totals: Totals, term: Array) -> Extent:
    """Where the totals' functionals may fail to be smooth, so far as that is known."""
    facts = pick(totals.facts, term)
    kinks = facts.atoms.union(facts.density)
    return kinks._replace(step=np.nan_to_num(kinks.step))


def _panels(terms: PairTerms, cells: Cells, span: Extent, with_y: bool) -> tuple[Array, ...]:
    """The spans, cut at every kink of the integrand: each panel's cell, and its two ends."""
    open_cells = np.flatnonzero(span.low < span.high)
    if np.isinf(span.high - span.low)[open_cells].any():
        raise TooManyTerms
    kinks = [_kinks(terms.shared, cells.term), _kinks(terms.first, cells.term).affine(-1, cells.x)]
    if with_y:
        kinks.append(_kinks(terms.second, cells.term).affine(-1, cells.y))
    cuts = [(open_cells, end[open_cells]) for end in span[:2]]
    cuts += [_lattice_points(each, span) for each in kinks]
    owners, z = map(np.concatenate, zip(*cuts, strict=True))
    z = np.clip(z, span.low[owners], span.high[owners])
    order = np.lexsort([z, owners])
    owners, z = owners[order], z[order]
    starts = np.flatnonzero((np.diff(owners) == 0) & (np.diff(z) > 0))
    return owners[starts], z[starts], z[starts + 1]


def _quadrature(
    terms: PairTerms,
    cells: Cells,
    functionals: Functionals,
    panels: tuple[Array, ...],
    level: int,
) -> Nodes:
    """The tanh-sinh rule. A node is measured from its nearer end, where a density may blow up."""
    owners, low, high = panels
    # Each level halves the step, and goes nearer the ends: from 3e-23 of the panel at 3.5, to
    # 1e-214 at 5.75.
    step = 2.0 ** -(level + 3)
    last = round(min(3.5 + 0.75 * level, 5.75) / step)
    index = np.arange(-last, last + 1)
    if owners.size * index.size > MOST_NODES:
        raise TooManyTerms
    fraction = expit(-np.pi * np.sinh(abs(index) * step))
    weight = step * np.pi * np.cosh(index * step) * fraction * (1 - fraction)
    parity = np.where(abs(index) == last, 0, 2 * (index % 2) - 1)

    length = (high - low)[:, None]
    offset = length * np.where(index < 0, fraction, -fraction)
    ends = _at(terms, cells, functionals, np.r_[owners, owners], np.r_[low, high])
    panel = np.repeat(np.arange(owners.size), index.size)
    nearer = pick(ends, panel + owners.size * np.tile(index >= 0, owners.size))
    return nearer._replace(
        first=nearer.first - offset.ravel(),
        shared=nearer.shared + offset.ravel(),
        second=nearer.second - offset.ravel(),
        width=(length * weight).ravel(),
        panel=panel,
        parity=np.tile(parity, owners.size),
    )
