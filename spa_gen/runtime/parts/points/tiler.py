"""A mesh for rows that will be added up: tiles wherever a polynomial fits, and panels elsewhere."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, pick, row_chunks
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.parts.points.law import Shape, Stretch
from spa_gen.runtime.parts.points.mesh import BATCH, Demand, Mesh, Mesher, Panels, gauss_rule
from spa_gen.runtime.parts.points.tiles import Tiled, Tiles, tiling


def can_tile(shape: Shape) -> bool:
    """Only an analytic density's coefficients show how well a polynomial fits it."""
    return shape.is_analytic and not shape.errors


def tiled_mesh_of(
    stretches: Sequence[Stretch], rows: int, demand: Demand
) -> tuple[Mesh, list[Tiled]]:
    mesher = _Tiler(stretches, rows, demand)
    return mesher.finished(), mesher.tiled


class _Tiler(Mesher):
    def __init__(self, stretches: Sequence[Stretch], rows: int, demand: Demand) -> None:
        super().__init__(stretches, rows, demand)
        self.tiled: list[Tiled] = []
        # As in `_pieces_for_wave`, for a panel that spans an octave.
        phase = 2.3 * self.order * np.min(self.demand.tolerance) ** (0.5 / self.order)
        self.unit = phase / np.max(demand.frequency)

    def _left_to_cut(self, panels: Panels, tails: Array) -> Panels:
        """Lays tiles between the tails, and returns the panels for what they do not cover."""
        sloped = np.flatnonzero(self.slope[self.present])
        owner, shape = self.present[sloped], self._inputs_of(self.present[sloped])[0]
        span = self._in_units(owner, shape.distances(tails[:, sloped])[0])
        ends = self._in_units(owner, np.array([0 * owner, shape.length + 0 * owner]))
        # A tile is then no longer than a first panel, so no bump can hide between its nodes.
        tiles, covered = tiling(owner, span, ends, np.maximum(1, 0.4 / shape.width))
        gap = np.full((2, self.slope.size), np.inf)
        gap[:, owner] = np.nan_to_num(self._in_t(owner, covered), nan=np.inf)
        below = panels._replace(end=np.minimum(panels.end, gap[0, panels.owner]))
        above = panels._replace(start=np.maximum(panels.start, gap[1, panels.owner]))
        left = [pick(each, each.start < each.end) for each in (below, above)]
        return concatenated([*left, *self._fitted(tiles)])

    def _fitted(self, tiles: Tiles) -> list[Panels]:
        """Halves the tiles until they fit. The shortest that do not are returned as panels."""
        left, kept = [], []
        while tiles.owner.size:
            spend(700 + tiles.owner.size)
            misfits = []
            for batch in (pick(tiles, each) for each in row_chunks(tiles.owner.size, 1, BATCH)):
                weights, fits = self._on_tiles(batch)
                kept.append(pick((batch, weights), np.flatnonzero(fits)))
                misfits.append(pick(batch, ~fits))
            tiles = concatenated(misfits)
            owner, _, index = pick(tiles, tiles.level == 0)
            left.append(Panels(owner, *self._in_t(owner, np.array([index, index + 1]))))
            tiles = pick(tiles, tiles.level > 0).halved()
        if sum(each.owner.size for each, _ in kept):
            tiles = concatenated([each for each, _ in kept])
            weights = np.concatenate([each for _, each in kept], axis=1)
            self.tiled.append(
                Tiled(tiles._replace(owner=tiles.owner % self.rows), weights, self.unit)
            )
        return left

    def _in_units(self, owner: Array, distances: Array) -> Array:
        return np.sort(self.offset[owner] + self.slope[owner] * distances, axis=0) / self.unit

    def _in_t(self, owner: Array, units: Array) -> Array:
        distances = (units * self.unit - self.offset[owner]) / self.slope[owner]
        return np.sort(self._inputs_of(owner)[0].log_odds(distances), axis=0)

    def _on_tiles(self, tiles: Tiles) -> tuple[Array, Array]:
        """The weights, and whether a polynomial is everywhere close enough to the density."""
        owner, length = tiles.owner, self.unit * 2.0**tiles.level
        (shape, demand), (nodes, node_weights, watched) = (
            self._inputs_of(owner),
            gauss_rule(self.order),
        )
        start = (tiles.index * length - self.offset[owner]) / self.slope[owner]
        step = length / self.slope[owner]
        near = start + step * nodes
        far = np.inf if np.all(shape.length == np.inf) else (shape.length - start) - step * nodes
        # A flat density gives one value for all nodes.
        logs = np.broadcast_to(shape.log_density(near, far, *shape.arguments), near.shape)
        values = np.exp(logs + (self.log_weight[owner] + np.log(abs(step))))
        mean, *others = abs(np.einsum("kn,np->kp", watched, values))
        middle, high = others[0] + others[1], others[2] + others[3]
        error = high * np.fmin(3 * (high / middle) ** (4 / self.order), 1)
        least = np.maximum(np.minimum(values[0], values[-1]), demand.floor)
        noise = shape.noise + 16 * EPS * (abs(logs[0]) + 4)
        return values * node_weights, (error <= demand.tolerance * least) | (high <= noise * mean)
