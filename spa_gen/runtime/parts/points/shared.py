"""The smooth middles of many rows' densities, on one grid that they all share.

A long series needs about two points for each term, and each row would need its own. But between its
ends a density is smooth, and so is a sum of them. So the rows are evaluated at the few nodes of a
coarse grid and added up, and only that sum is interpolated at points that resolve the fastest wave.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.points.law import Law, Stretch

SHARES_FROM = 600
"""Radians of the fastest wave up to the cap. With fewer, each row's own points cost no more."""
_ORDER, _GROWTH, _RADIANS = 12, 1.25, 16.0
"""A cell's nodes; its greatest end over its start; and the phase across a fine panel."""
_NODES = legendre.leggauss(_ORDER)[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(16)


class Grid(NamedTuple):
    """Cells between `edges`, each cut into panels of fine points."""

    edges: Array
    frequency: float

    @classmethod
    def up_to(cls, end: float, frequency: float) -> Grid:
        """Cells grow from near 0, to a width that balances their cost with a row's last piece."""
        edges, widest = [2 * _RADIANS / frequency], 5 * np.sqrt(end / frequency)
        while edges[-1] < end:
            edges.append(min(edges[-1] * _GROWTH, edges[-1] + widest, end))
        return cls(np.array(edges), frequency)

    @property
    def nodes(self) -> Array:
        """With a cell on each line."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * (1 + _NODES) / 2

    def fine(self) -> tuple[Array, Array, Array]:
        """Each fine point's cell, its place, and its weight for a density of 1 at each node."""
        widths = np.diff(self.edges)
        counts = np.ceil(widths * self.frequency / _RADIANS).astype(int)
        cell, index = unrolled(counts)
        share = (index[:, None] + (1 + _FINE_NODES) / 2) / counts[cell, None]
        sizes = (widths / counts)[cell, None] * _FINE_WEIGHTS / 2
        places = self.edges[cell, None] + widths[cell, None] * share
        basis = legendre.legvander(2 * share.ravel() - 1, _ORDER - 1)
        weights = np.einsum("pk,kn->pn", basis, _TO_LEGENDRE) * sizes.reshape(-1, 1)
        return cell.repeat(_FINE_NODES.size), places.ravel(), weights


class Shared(NamedTuple):
    """Each row's density at each node of each cell, or 0 where it keeps the cell to itself."""

    grid: Grid
    densities: Array

    def pooled(self, rates: Array) -> tuple[Array, Array]:
        """Places and weights for all the rows together."""
        cell, places, weights = self.grid.fine()
        return places, (weights * np.einsum("cnr,r->cn", self.densities, rates)[cell]).sum(axis=1)

    def integrals(self, function: Callable[[Array], Array]) -> Array:
        """Of each line of the function, against each row's density."""
        cell, places, weights = self.grid.fine()
        firsts = np.flatnonzero(np.diff(cell, prepend=-1))
        at_nodes = np.add.reduceat(function(places)[..., None] * weights, firsts, axis=1)
        return np.einsum("lcn,cnr->lr", at_nodes, self.densities)


def shared_out(
    law: Law, rows: int, grid: Grid, tolerance: float, floor: float
) -> tuple[Shared, Law]:
    """What can go on the grid, and what is left. Errors are relative to a mass, or `floor`."""
    densities, left = np.zeros((*grid.nodes.shape, rows)), []
    for stretch in law.stretches:
        if not stretch.shape.is_analytic or not np.any(np.greater(stretch.slope, 0)):
            left.append(stretch)
            continue
        low, high = np.empty((2, rows))
        for chunk in row_chunks(rows, grid.nodes.size, 1 << 18):
            own = Law((stretch,)).take(chunk).stretches[0]
            values, low[chunk], high[chunk] = _on_grid(own, grid, tolerance, floor)
            densities[..., chunk] += values
        below, _, above = stretch.cut(low, high)
        left += [below, above]
    return Shared(grid, densities), Law(tuple(left), law.atoms)


def _on_grid(stretch: Stretch, grid: Grid, tolerance: float, floor: float) -> tuple[Array, ...]:
    """The density in each row's first run of cells where it is smooth, and the ends of that run."""
    shape, start, end, offset, slope, weight = stretch
    edges = (grid.edges[:, None] - offset) / slope
    near = (grid.nodes.reshape(-1, 1) - offset) / slope + 0 * start
    logs = shape.log_density(near, shape.length - near, *shape.arguments)
    values = (np.exp(logs) * (weight / slope)).reshape(*grid.nodes.shape, -1)
    mean, *last = abs(np.einsum("kn,cnr->kcr", _TO_LEGENDRE[[0, -2, -1]], values))
    allowed = tolerance * np.maximum(mean, floor / (grid.edges[-1] - grid.edges[0]))
    # In a cell that is long beside its bump, a peak could hide between the nodes.
    usable = (sum(last) <= 10 * allowed) & (
        np.diff(shape.log_odds(edges), axis=0) < 2 * shape.width
    )
    usable = usable & (edges[:-1] >= start) & (edges[1:] <= end) & np.greater(slope, 0)
    first = usable.argmax(axis=0)
    usable &= np.logical_and.accumulate(usable | (np.arange(len(usable))[:, None] < first), axis=0)
    ends = grid.edges[first], grid.edges[first + usable.sum(axis=0)]
    return np.where(usable[:, None], values, 0.0), *ends
