"""One row's density as polynomials on cells, whose transform is then known at any complex point.

The cells are the panels of a deep mesh, cut until none spans more than a factor of two. Towards an
end at which the density is smooth, one long cell replaces the many that crowd there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.parts.points.law import Law, Stretch
from spa_gen.runtime.parts.points.mesh import Demand, mesh_of

DEGREE, _NODE_COUNT = 21, 32
"""The coefficients kept, and those worked out. The other 11 must vanish for a cell to fit."""
NODES, WEIGHTS = legendre.leggauss(_NODE_COUNT)
TO_LEGENDRE = (
    legendre.legvander(NODES, _NODE_COUNT - 1) * WEIGHTS[:, None] * (np.arange(_NODE_COUNT) + 0.5)
)
_DEPTH, _NOISY_DEPTH = 200.0, 30.0
"""Mass below exp(-depth) is left out. A density that is itself an inversion goes less deep."""
_MOST_VARIATION = 9.0
"""Of the log density over a long cell. The fit is relative to its top, so its foot loses digits."""


class Cells(NamedTuple):
    """Intervals, with the log density at each one's Gauss nodes (down the first axis)."""

    start: Array
    half: Array
    log_values: Array

    @property
    def end(self) -> Array:
        return self.start + 2 * self.half

    @property
    def points(self) -> Array:
        return self.start + self.half * (1 + NODES[:, None])

    @property
    def log_weights(self) -> Array:
        return self.log_values + np.log(WEIGHTS[:, None] * self.half)


class LeftOut(NamedTuple):
    """Where the mass that has no cells begins, and its log."""

    places: Array
    log_masses: Array


def cells_of(law: Law) -> tuple[Cells, LeftOut]:
    """For a law with one row and no atoms."""
    cells, left_out = zip(*map(_of_stretch, law.stretches), strict=True)
    whole = Cells(*(np.concatenate(field, axis=-1) for field in zip(*cells, strict=True)))
    whole = pick(whole, np.isfinite(whole.log_weights.max(axis=0)))
    return whole, LeftOut(*map(np.concatenate, zip(*left_out, strict=True)))


def _of_stretch(stretch: Stretch) -> tuple[Cells, LeftOut]:
    depth = _NOISY_DEPTH if stretch.shape.noise > 1e-7 and not stretch.shape.is_analytic else _DEPTH
    mesh = mesh_of([stretch], 1, Demand(1e-14, np.exp(32 - depth), places_matter=True))
    is_lump, log_masses = mesh.start == mesh.end, mesh.log_scale + np.log(mesh.weights.sum(axis=0))
    start, end = mesh.start[~is_lump], mesh.end[~is_lump]
    parts = np.maximum(np.ceil((end - start) / np.log(2)), 1 + stretch.shape.is_analytic).astype(
        int
    )
    cuts = np.unique(np.concatenate([[], *map(np.linspace, start, end, parts + 1)]))
    lumps = np.flatnonzero(is_lump)
    for side, distance in ((0, stretch.start), (-1, stretch.end)):
        if cuts.size < 3 or distance == np.inf or not stretch.shape.is_analytic:
            continue
        edge = stretch.shape.log_odds(distance) + 0 * cuts[1:-1]
        ends = (edge, cuts[1:-1]) if side == 0 else (cuts[1:-1], edge)
        # By an infinite density, floats soon cannot tell the nodes apart, which passes for a fit.
        fits = np.flatnonzero(_fits(_between(stretch, *ends)) & (abs(cuts[1:-1] - cuts[side]) > 5))
        if fits.size:
            lumps = lumps[mesh.start[lumps] != cuts[side]]
            cuts = (
                np.r_[edge[0], cuts[fits[-1] + 1 :]]
                if side == 0
                else np.r_[cuts[: fits[0] + 2], edge[0]]
            )
    cells = _between(stretch, cuts[:-1], cuts[1:])
    # A heavy lump is the mass by an infinite density. It becomes a cell with next to no width.
    heavy = lumps[log_masses[lumps] > 5 - depth]
    half = np.full(heavy.size, 1e-300)
    logs = np.broadcast_to(log_masses[heavy] - np.log(2 * half), (NODES.size, heavy.size))
    fields = zip(cells, (mesh.places[0, heavy], half, logs), strict=True)
    light = np.setdiff1d(lumps, heavy)
    left_out = LeftOut(mesh.places[0, light], np.full(light.size, -depth))
    return Cells(*(np.concatenate(pair, axis=-1) for pair in fields)), left_out


def _between(stretch: Stretch, first: Array, last: Array) -> Cells:
    """Cells between these values of t."""
    shape = stretch.shape
    (near, share), (further, less) = shape.distances(first), shape.distances(last)
    far = shape.length * share + 0 * near
    length = np.where(far < near, far - shape.length * less, further - near)
    along = length * (1 + np.sign(stretch.slope) * NODES[:, None]) / 2
    logs = shape.log_density(near + along, far - along, *shape.arguments) + 0 * along
    start = stretch.offset + stretch.slope * (near if stretch.slope > 0 else further)
    logs = np.fmax(logs, -np.inf) + np.log(stretch.weight / abs(stretch.slope))
    return Cells(start, abs(stretch.slope) * length / 2, logs)


def _fits(cells: Cells) -> Array:
    top = cells.log_values.max(axis=0)
    coefficients = np.einsum("np,nk->kp", np.exp(cells.log_values - top), TO_LEGENDRE[:, DEGREE:])
    return (abs(coefficients).max(axis=0) < 3e-14) & (
        top - cells.log_values.min(axis=0) < _MOST_VARIATION
    )
