"""Panels, and the atoms and kinks at which they are cut."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.expectations.tails import Problem
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.bands import paid
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import LONG_LATTICE, has_scattered_atoms
from spa_gen.runtime.parts.combinators import unscaled
from spa_gen.runtime.parts.extent import INSIDE, as_decimal, coincide
from spa_gen.runtime.parts.of_loss import Payment

_MOST_ATOMS, _MOST_KINKS = 4096, 8
"""A panel that holds no more than these is cut at every one before it is tried."""
_MOST_LISTED = 50_000
"""A work limit."""


class Panels(NamedTuple):
    row: Array
    left: Array
    right: Array
    rtol: Array
    """Of the tails' values. 0 is the finest."""


class Breaks:
    """The places where a tail may jump or have a kink, numbered in order."""

    def __init__(self, problem: Problem, width: Array) -> None:
        part, (_, atoms, density, _) = problem.part, problem.part.facts
        can_list = problem.inverter.is_exact and not (part.rows or atoms.empty)
        both = atoms.union(density)
        lattice = both.unless(np.isnan(both.step), atoms.unless(atoms.empty, both))
        is_known, self.places = ~np.isnan(lattice.step), None
        if (
            can_list
            and part.structure.has_transform
            and (not is_known or has_scattered_atoms(part))
        ):
            self.places = _heavy_atoms(part)
        # The masses on so long a lattice are out of reach.
        is_known = is_known & ~((lattice.step > 0) & (width > LONG_LATTICE * lattice.step))
        self.origin = filled(lattice.origin, width)
        self.step = filled(np.where(is_known & (lattice.step > 0), lattice.step, 1e300), width)
        self.are_all = filled(density.empty & (is_known | (self.places is not None)), width) > 0
        """Whether nothing lies between them, or next to nothing."""

    def inside(self, panels: Panels) -> tuple[Array, Array]:
        """The number of the first in each panel, and their count."""
        row, left, right, _ = panels
        left, right = left + INSIDE * abs(left), right - INSIDE * abs(right)
        if self.places is not None:
            first = np.searchsorted(self.places, left, "right")
            return first, np.maximum(np.searchsorted(self.places, right) - first, 0)
        origin, step = self.origin[row], self.step[row]
        margin = INSIDE * abs(origin)
        first = np.floor((left + margin - origin) / step) + 1
        return first, np.maximum(np.ceil((right - margin - origin) / step) - first, 0)

    def holds(self, row: Array, x: Array) -> Array:
        if self.places is not None:
            return np.isin(x, self.places)
        origin, step = self.origin[row], self.step[row]
        return coincide(x, origin + np.rint((x - origin) / step) * step, origin)

    def place(self, row: Array, number: Array) -> Array:
        if self.places is not None:
            return self.places.take(number.astype(int), mode="clip")
        return as_decimal(self.origin[row] + number * self.step[row], self.origin[row])

    def cut(self, panels: Panels) -> Panels:
        """Panels that hold few enough, cut at every one."""
        first, count = self.inside(panels)
        count = np.where(
            count <= np.where(self.are_all, _MOST_ATOMS, _MOST_KINKS)[panels.row], count, 0
        )
        parent, index = unrolled(count.astype(int) + 1)
        row, left, right, rtol = pick(panels, parent)
        before, after = (self.place(row, first[parent] + index + k) for k in (-1, 0))
        left, right = (
            np.where(index == 0, left, before),
            np.where(index < count[parent], after, right),
        )
        return Panels(row, left, right, rtol)


def _heavy_atoms(part: Part) -> Array | None:
    """The places of all but the lightest, if they are few enough to list."""
    inner, scale, shift = unscaled(part)
    if isinstance(inner, Payment) and inner.loss.structure.book_rows:
        losses = _heavy_atoms(inner.loss)
        if losses is None and part.facts.density.empty:
            return None
        ends = [band.most for band in inner.bands if band.slope == 0]
        payments = np.r_[ends, [] if losses is None else paid(inner.bands, losses)]
        return np.unique(scale * payments + shift) if payments.size else None
    if listed := part.listed_atoms():
        return np.unique(listed[0])
    # Beside a density they are only where to cut first, so a short list helps too.
    for depth in (70.0, 35.0) if part.facts.density.empty else (70.0, 35.0, 14.0):
        piece = Piece(part, atomic=True)
        if found := expand(piece, depth, np.inf, evaluate, keep_leaves=False, most=_MOST_LISTED):
            return np.unique(found[0].shift)
    return None
