"""From a claim's law to its weighted points, as finely as a given resolution needs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.points.caps import Caps
from spa_gen.runtime.parts.points.claim import BROAD, Peaks, Points
from spa_gen.runtime.parts.points.integrals import by_shape
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.mesh import Demand, Mesh, mesh_of

_PEAKED = 0.5
"""The blur below which a density counts as a peak. A lognormal's blur is about its sigma."""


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
    usual: tuple[Array, Array]

    @property
    def size(self) -> int:
        return self.places.size + sum(each.places.size for each in self.panels)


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

    def rule(self, law: Law, is_pooled: bool = False) -> Rule:
        """In a pool a claim of 0 is no claim, and a small one matters little."""
        claims = np.maximum(self.claims_in_book or self.copies, 1e-300)
        low, high = self.ends(usual := self.usual(law))
        law = law.clipped(low, high)
        if is_pooled:
            moving = (
                each._replace(weight=each.weight * ((each.slope != 0) | (each.offset != 0)))
                for each in law.stretches
            )
            law = Law(tuple(each for each in moving if np.any(each.weight)), law.atoms)
        # The errors of many claims add up, while the total's spread grows only as their root.
        tolerance = np.maximum(self.tolerance / np.sqrt(1 + claims), 1e-14)
        floor = np.minimum(self.level / claims, 1.0)
        demand = Demand(tolerance, floor, self.frequency, places_matter=True)
        if is_pooled and np.any(self.frequency):
            demand = demand._replace(floor_at_zero=1 / claims, hazard=self.frequency)
        elif is_pooled:  # A sketch has no scale but the claim's own.
            usual = replace(self, is_certain=True).usual(law)
            demand = demand._replace(floor_at_zero=1.0, hazard=1 / np.maximum(-usual[0], usual[1]))
            usual = 0.0, 0.0
        if self.atoms_only:
            demand = Demand(tolerance)
        zero = np.zeros(self.rows)
        places, weights = [np.zeros((1, self.rows))], [np.zeros((1, self.rows))]
        panels, peaks, error = [], [(zero[None], zero[None])], zero
        for each, masses, step in law.atoms:
            places.append(each + zero)
            weights.append(masses + zero)
            whole = masses.sum(axis=0) + zero
            peaks += [
                (places[-1], whole + 0 * each),
                ((np.nan_to_num(step) + zero)[None], whole[None]),
            ]
        for stretches in by_shape(law):
            mesh = mesh_of(stretches, self.rows, demand)
            self.work.append(mesh.weights.size)
            weighted = mesh.weights * np.exp(mesh.log_scale)
            sums, owners = weighted.sum(axis=0), len(stretches) * self.rows
            masses = np.bincount(mesh.owner, sums, owners)
            excess = np.exp(mesh.log_error) / np.maximum(
                sums, np.take(floor + zero, mesh.owner % self.rows)
            )
            flat = np.array([each.slope + zero == 0 for each in stretches])
            offsets = np.array([each.offset + zero for each in stretches])
            if flat.any():
                lines = flat.any(axis=1)
                places.append(
                    np.where(flat & (masses.reshape(flat.shape) > 0), offsets, 0.0)[lines]
                )
                weights.append((flat * masses.reshape(flat.shape))[lines])
                peaks.append((places[-1], weights[-1]))
            blur, peak = (
                _peaks_of(mesh, weighted, masses)
                if not np.any(self.frequency)
                else (np.full(owners, BROAD), np.zeros(owners))
            )
            peaks.append(
                (np.where(flat, 0.0, peak.reshape(flat.shape)), masses.reshape(flat.shape))
            )
            sloped, is_lump = ~flat.ravel()[mesh.owner] & (sums > 0), mesh.start == mesh.end
            for chosen, lines in ((sloped & ~is_lump, slice(None)), (sloped & is_lump, slice(1))):
                if (columns := np.flatnonzero(chosen)).size:
                    owner = mesh.owner[columns]
                    own = (each[lines].take(columns, axis=1) for each in (mesh.places, weighted))
                    panels.append(Scattered(owner % self.rows, *own, blur[owner]))
            error = error + np.bincount(
                mesh.owner % self.rows, np.where(mesh.unsettled, np.fmin(excess, 1), 0.0), self.rows
            )
        atoms, masses = np.concatenate(places), np.concatenate(weights)
        # A capped claim is no true atom, and lies off any lattice.
        blurs = np.where((atoms <= low) | (atoms >= high), BROAD, 0.0)
        peak_places, peak_masses = map(np.concatenate, zip(*peaks, strict=True))
        return Rule(
            atoms,
            masses,
            blurs,
            panels,
            Peaks(abs(peak_places), peak_masses * self.copies),
            error,
            usual,
        )

    def _replaced(self, law: Law) -> Points:
        rule = self.rule(law)
        blocks = [rule[:3], *(_in_columns(each, self.rows) for each in rule.panels)]
        places, weights, blurs = map(np.concatenate, zip(*blocks, strict=True))
        mass = weights.sum(axis=0)
        # Mass that the rule missed would have been in a peak that it never saw.
        missed = abs(mass - 1) > 1e-9 + 30 * self.tolerance
        error = rule.error + np.where(missed, abs(mass - 1), 0.0)
        return Points(
            places, weights / mass, blurs, rule.peaks, self.copies + 0 * mass, error, rule.usual
        )


def _peaks_of(mesh: Mesh, weights: Array, masses: Array) -> tuple[Array, Array]:
    """Each stretch's blur, and the place of its peak if it has one."""
    gaps = abs(np.diff(mesh.places, axis=0))
    heights = np.fmax(weights[1:] * abs(mesh.places[1:]) / gaps, 0) * (gaps > 0)
    line = np.nan_to_num(heights).argmax(axis=0)[None]
    height, place = (np.take_along_axis(each, line, 0)[0] for each in (heights, mesh.places[1:]))
    highest, peak = np.zeros((2, masses.size))
    np.fmax.at(highest, mesh.owner, height)
    tops = height == highest[mesh.owner]
    peak[mesh.owner[tops]] = place[tops]
    # A normal peak of height h has the standard deviation 0.4 / h.
    blur = np.clip(np.nan_to_num(0.4 * masses / highest, nan=BROAD), 1e-9, BROAD)
    return blur, np.where(blur < _PEAKED, peak, 0.0)


def _in_columns(panels: Scattered, rows: int) -> tuple[Array, ...]:
    """Each row's points down one column, padded with no weight."""
    fields = panels.places, panels.weights, np.broadcast_to(panels.blur, panels.places.shape)
    if rows == 1:
        return tuple(each.reshape(-1, 1) for each in fields)
    counts, order = np.bincount(panels.row, minlength=rows), np.argsort(panels.row, kind="stable")
    rank = np.empty(order.size, int)
    rank[order] = np.arange(order.size) - np.repeat(np.cumsum(counts) - counts, counts)
    columns = np.zeros((3, len(panels.places), counts.max() * rows))
    for whole, each in zip(columns, fields, strict=True):
        whole[:, rank * rows + panels.row] = each
    return tuple(columns.reshape(3, -1, rows))
