"""From a claim's law to its weighted points, as finely as a given resolution needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, unless_nan
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.caps import Caps, CutOff
from spa_gen.runtime.parts.points.chunks import ROWS_AT_ONCE
from spa_gen.runtime.parts.points.claim import BROAD, Peaks, Points, Usual
from spa_gen.runtime.parts.points.integrals import by_shape
from spa_gen.runtime.parts.points.law import Law, Shape, Stretch
from spa_gen.runtime.parts.points.mesh import Demand, mesh_of
from spa_gen.runtime.parts.points.tiler import can_tile, tiled_mesh_of
from spa_gen.runtime.parts.points.tiles import Tiled

_PEAKED = 0.5
"""The blur below which a density counts as a peak. A lognormal's blur is about its sigma."""
_TILED_FROM = 32
"""Rows. With fewer, sharing saves less than it costs."""


class Scattered(NamedTuple):
    """Points in groups down the columns. Each group has one row and one blur."""

    row: Array
    places: Array
    weights: Array
    blur: Array


class Rule(NamedTuple):
    """A law's atoms, with a row in each column, and the panels of its densities."""

    places: Array
    weights: Array
    blurs: Array
    panels: list[Scattered]
    peaks: Peaks
    error: Array
    usual: Usual
    tiled: list[Tiled]
    """The rest of the densities, if the rows will be summed."""

    @property
    def size(self) -> int:
        """In points, which take two floats each. Tiles hold no places."""
        on_tiles = sum(each.weights.size for each in self.tiled)
        return self.places.size + sum(each.places.size for each in self.panels) + on_tiles // 2

    def densities(self, rates: Array) -> list[tuple[Array, Array, Array]]:
        """Blocks of places, weights and blurs, for the rows' densities summed at these rates."""
        blocks: list[tuple[Array, Array, Array]] = [
            (*each.pooled(rates), BROAD) for each in self.tiled
        ]
        for row, places, weights, blur in self.panels:
            blurs = BROAD if np.all(blur == BROAD) else np.broadcast_to(blur, places.shape)
            blocks.append((places, weights * rates[row], blurs))
        return blocks

    def over_densities(self, function: Callable[[Array], Array]) -> Array:
        """For each row, the integrals of both lines of a function of the places."""
        found = [(each.tiles.owner, each.integrals(function)) for each in self.tiled]
        for row, places, weights, _ in self.panels:
            found.append((row, np.einsum("lnp,np->lp", function(places), weights)))
        sums = np.zeros((2, self.places.shape[1]))
        for row, lines in found:
            sums += [np.bincount(row, each, sums.shape[1]) for each in lines]
        return sums


@dataclass(frozen=True)
class Fineness(Caps):
    """Points for a total's probabilities of `level` and above, to a relative `tolerance`."""

    tolerance: Array = 1e-2
    level: Array = 1e-20
    frequency: Array = 0.0
    atoms_only: bool = False
    """Then a density matters only by its mass."""
    claims_in_book: float = 0.0
    work: list[int] = field(default_factory=list)
    """Counts of the points made so far."""

    def cut_off(self, side: int = 1, least: Array = None) -> CutOff:
        """What measures the part of the claims that these points' cap on one side leaves out."""
        return CutOff(
            self.rows,
            self.low,
            self.high,
            headroom=self.headroom,
            footroom=self.footroom,
            side=side,
            tolerance=self.tolerance,
            least=least,
        )

    def rule(self, law: Law, is_summed: bool = False, is_pooled: bool = False) -> Rule:
        """Rows that will be summed share tiles. In a pool, too, a small claim matters little."""
        low, high = self.ends(usual := self.usual(law))
        law, zero = law.clipped(low, high), np.zeros(self.rows)
        if is_pooled:
            law = law.without_zeros()
        demand, error = self._demand(law, is_pooled), zero
        atoms: list[tuple[Array, Array]] = [(zero[None], zero[None])]
        peaks, panels, tiled = atoms.copy(), list[Scattered](), list[Tiled]()
        for places, weights, step in law.atoms:
            atoms.append((places + zero, weights + zero))
            whole = weights.sum(axis=0, keepdims=True) + zero
            peaks += [(places + zero, whole + 0 * places), (unless_nan(step) + 0 * whole, whole)]
        for stretches in by_shape(law):
            is_tiled = is_summed and self.rows >= _TILED_FROM and self.tiles(stretches[0].shape)
            meshed = _Meshed(stretches, self.rows, demand, is_tiled)
            self.work.extend([meshed.weights.size, *(each.weights.size for each in meshed.tiled)])
            tiled += meshed.tiled
            atoms.append(meshed.atoms())
            peaks += [atoms[-1], meshed.peaks()]
            panels += meshed.panels()
            floor = meshed.masses.sum(axis=0) if self.atoms_only else demand.floor
            error = error + meshed.error(floor)
        places, weights = map(np.concatenate, zip(*atoms, strict=True))
        # A capped claim is no true atom, and lies off any lattice.
        blurs = np.where((places <= low) | (places >= high), BROAD, 0.0)
        peak_places, peak_masses = map(np.concatenate, zip(*peaks, strict=True))
        all_peaks = Peaks(abs(peak_places), peak_masses * self.copies)
        return Rule(places, weights, blurs, panels, all_peaks, error, usual, tiled)

    def tiles(self, shape: Shape) -> bool:
        """Whether rows that are summed share tiles for this density."""
        return bool(np.any(self.frequency)) and not self.atoms_only and can_tile(shape)

    def _demand(self, law: Law, is_pooled: bool) -> Demand:
        claims = np.maximum(self.claims_in_book or self.copies, 1e-300)
        # The errors of many claims add up, while the total's spread grows only as their root.
        tolerance = np.maximum(self.tolerance / np.sqrt(1 + claims), 1e-14)
        if self.atoms_only:
            return Demand(tolerance)
        floor = np.minimum(self.level / claims, 1.0)
        demand = Demand(tolerance, floor, self.frequency, places_matter=True)
        if not is_pooled:
            return demand
        if np.any(self.frequency):
            return demand._replace(small_claim_floor=1 / claims, per_size=self.frequency)
        low, high, *_ = replace(self, is_certain=True).usual(law)  # A sketch has no other scale.
        return demand._replace(small_claim_floor=1.0, per_size=1 / np.maximum(-low, high))

    def rows_at_once(self, members: Part, is_tiled: bool = False) -> int:
        """A claim that reaches its cap takes about a point for each radian of the fastest wave."""
        ends = np.array([self.low, self.high])
        points = np.max(self.frequency * np.where(np.isfinite(ends), abs(ends), 0.0))
        if is_tiled:
            points = min(points, 40 * np.log2(1 + points))
        size = np.clip(ROWS_AT_ONCE * 200 / (points + 1), 64, ROWS_AT_ONCE)
        return int(size / max(members.structure.longest_table / 64, 1)) + 1

    def _replaced(self, law: Law) -> Points:
        rule = self.rule(law)
        blocks = [rule[:3], *(_in_columns(each, self.rows) for each in rule.panels)]
        places, weights, blurs = map(np.concatenate, zip(*blocks, strict=True))
        self.work.append(places.size // 4)  # With the padding.
        mass = weights.sum(axis=0)
        # Mass that the rule missed would have been in a peak that it never saw.
        missed = abs(mass - 1) > 1e-9 + 30 * self.tolerance
        error = rule.error + np.where(missed, abs(mass - 1), 0.0)
        copies, *usual = (each + np.zeros(self.rows) for each in (self.copies, *rule.usual))
        return Points(places, weights / mass, blurs, rule.peaks, copies, error, Usual(*usual))


class _Meshed:
    """The mesh of stretches that share a shape. Its tables have a stretch on each line."""

    def __init__(self, stretches: list[Stretch], rows: int, demand: Demand, is_tiled: bool) -> None:
        inputs = stretches, rows, demand
        mesh, self.tiled = tiled_mesh_of(*inputs) if is_tiled else (mesh_of(*inputs), [])
        self.mesh = mesh
        self.rows, self.is_sketch = rows, demand.places_matter and not np.any(demand.frequency)
        self.weights = mesh.weights * np.exp(mesh.log_scale)
        self.sums = self.weights.sum(axis=0)
        self.masses = np.bincount(mesh.owner, self.sums, len(stretches) * rows).reshape(-1, rows)
        zero = np.zeros(rows)
        self.is_flat = np.array([each.slope + zero == 0 for each in stretches])
        self.offsets = np.array([each.offset + zero for each in stretches])

    def atoms(self) -> tuple[Array, Array]:
        """The flat stretches' places and masses."""
        masses, lines = self.is_flat * self.masses, self.is_flat.any(axis=1)
        return np.where(masses > 0, self.offsets, 0.0)[lines], masses[lines]

    def peaks(self) -> tuple[Array, Array]:
        """The place of each sloped stretch's peak, or 0 if it has none, and its mass."""
        blurs, tops = (each.reshape(self.masses.shape) for each in self._sharpest)
        return np.where(self.is_flat | (blurs >= _PEAKED), 0.0, tops), self.masses

    def panels(self) -> Iterator[Scattered]:
        mesh = self.mesh
        sloped, is_lump = (
            ~self.is_flat.ravel()[mesh.owner] & (self.sums > 0),
            mesh.start == mesh.end,
        )
        for chosen, lines in ((sloped & ~is_lump, slice(None)), (sloped & is_lump, slice(1))):
            if (columns := np.flatnonzero(chosen)).size:
                owner = mesh.owner[columns]
                places, weights = (a[lines].take(columns, 1) for a in (mesh.places, self.weights))
                yield Scattered(owner % self.rows, places, weights, self._sharpest[0][owner])

    def error(self, floor: Array) -> Array:
        """Each row's relative error from the panels that did not settle."""
        if not (panels := np.flatnonzero(self.mesh.unsettled)).size:
            return 0.0
        row = self.mesh.owner[panels] % self.rows
        floors = 1e-300 if floor is None else (floor + np.zeros(self.rows))[row]
        excess = np.exp(self.mesh.log_error[panels]) / np.maximum(self.sums[panels], floors)
        return np.bincount(row, np.fmin(excess, 1), self.rows)

    @cached
    def _sharpest(self) -> tuple[Array, Array]:
        """Each stretch's blur and the place of its top, which only a sketch needs."""
        mesh, (highest, tops) = self.mesh, np.zeros((2, self.masses.size))
        if not self.is_sketch:
            return highest + BROAD, tops
        gaps = abs(np.diff(mesh.places, axis=0))
        heights = np.fmax(self.weights[1:] * abs(mesh.places[1:]) / gaps, 0) * (gaps > 0)
        line = unless_nan(heights).argmax(axis=0)[None]
        height, place = (
            np.take_along_axis(each, line, 0)[0] for each in (heights, mesh.places[1:])
        )
        np.fmax.at(highest, mesh.owner, height)
        is_top = height == highest[mesh.owner]
        tops[mesh.owner[is_top]] = place[is_top]
        # A normal peak of height h has the standard deviation 0.4 / h.
        blurs = unless_nan(0.4 * self.masses.ravel() / highest, BROAD)
        return np.clip(blurs, 1e-9, BROAD), tops


def _in_columns(panels: Scattered, rows: int) -> tuple[Array, ...]:
    """Each row's points down one column, padded with no weight."""
    fields = panels.places, panels.weights, np.broadcast_to(panels.blur, panels.places.shape)
    if rows == 1:
        return tuple(each.reshape(-1, 1) for each in fields)
    counts, order = np.bincount(panels.row, minlength=rows), np.argsort(panels.row, kind="stable")
    rank = np.empty(order.size, int)
    rank[order] = unrolled(counts)[1]
    columns = np.zeros((3, len(panels.places), counts.max() * rows))
    for whole, each in zip(columns, fields, strict=True):
        whole[:, rank * rows + panels.row] = each
    return tuple(columns.reshape(3, -1, rows))
