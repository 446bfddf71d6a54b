"""Panels that the rows of a pool share, so that a fast wave is resolved once for all of them.

A tile is an aligned range of places, whose length is a unit times a power of 2. On it each row's
density is a polynomial, held as Gauss weights. Rows add up tile by tile, and only their sum is cut
into pieces short enough for the wave. A row's work then grows as the log of the frequency.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.points.mesh import gauss_rule

_FURTHEST = 1 << 16
"""Units from 0. It is a memory limit on the pieces."""
_FEWEST = 3
"""Units. A shorter range gains nothing from tiles."""


class Tiles(NamedTuple):
    """Each runs from `index` to `index` + 1 times its length, which is 2**`level` units."""

    owner: Array
    level: Array
    index: Array

    def halved(self) -> Tiles:
        owner, level, index = (np.repeat(each, 2) for each in self)
        return Tiles(owner, level - 1, 2 * index + np.arange(index.size) % 2)


def tiling(owner: Array, span: Array, ends: Array, margin: Array) -> tuple[Tiles, Array]:
    """The longest tiles in each span, and the range that they cover, which is NaN if none do.

    All are in units, with the lower end on the first line. A tile keeps `margin` times its own
    length away from the density's `ends`, where no polynomial would fit.
    """
    low, high = np.clip(span, -_FURTHEST, _FURTHEST)
    high = np.where(high - low >= _FEWEST, high, low)
    lengths = 2.0 ** np.arange(np.log2(np.nanmax(high - low, initial=1)) // 1 + 2)[:, None]
    first = np.ceil(np.maximum(low, ends[0] + margin * lengths) / lengths)
    last = np.floor(np.minimum(high, ends[1] - margin * lengths) / lengths)
    fits = first < last
    # Each level adds what lies on either side of the next level's tiles.
    inner = np.where(fits[1:], [2 * first[1:], 2 * last[1:]], last[:-1])
    starts, stops = np.array([first[:-1], inner[1]]), np.array([inner[0], last[:-1]])
    _, level, column = chosen = np.nonzero(fits[:-1] & (starts < stops))
    run, place = unrolled((stops - starts)[chosen].astype(int))
    tiles = Tiles(owner[column[run]], level[run], starts[chosen].astype(int)[run] + place)
    return tiles, np.where(fits[0], [first[0], last[0]], np.nan)


@cache
def _to_halves(order: int) -> Array:
    """From a polynomial's Gauss weights on a tile to those on each half of it."""
    nodes, weights = legendre.leggauss(order)
    to_series = np.linalg.inv(legendre.legvander(nodes, order - 1)) / weights
    halves = legendre.legvander((nodes + np.array([[-1], [1]])) / 2, order - 1)
    return (halves * weights[:, None] / 2) @ to_series


class Tiled(NamedTuple):
    """Densities on tiles, with a node on each line of the `weights`. Each owner is a row."""

    tiles: Tiles
    weights: Array
    unit: float

    def pooled(self, rates: Array) -> tuple[Array, Array]:
        """The places and weights of the sum of the rows."""
        tree, order = _Tree.of(self.tiles), len(self.weights)
        scaled = self.weights * rates[self.tiles.owner]
        sums = np.array([np.bincount(tree.slots, line, tree.starts[-1]) for line in scaled])
        weights: Array = 0.0
        for own in np.split(sums, tree.starts[1:-1], axis=1):
            weights = np.einsum("hmn,nt->mth", _to_halves(order), weights + own).reshape(order, -1)
        used = weights.any(axis=0)
        return (self.unit * tree.places(order))[:, used], weights[:, used]

    def integrals(self, function: Callable[[Array], Array]) -> Array:
        """On each tile, of each line of a function of the places. It is the adjoint of `pooled`."""
        tree, order = _Tree.of(self.tiles), len(self.weights)
        levels = [function(self.unit * tree.places(order))]
        for _ in tree.starts[1:]:
            halves = levels[-1].reshape(len(levels[-1]), order, -1, 2)
            levels.append(np.einsum("hmn,lmth->lnt", _to_halves(order), halves))
        values = np.concatenate(levels[:0:-1], axis=-1)
        return np.einsum("lnt,nt->lt", values.take(tree.slots, axis=-1), self.weights)


class _Tree(NamedTuple):
    """A slot for every tile in a range, level after level from the longest down."""

    slots: Array
    """Those of the given tiles."""
    starts: Array
    """Each level's first slot, and the end of the last."""
    origin: int
    """In units."""

    @classmethod
    def of(cls, tiles: Tiles) -> _Tree:
        top = int(tiles.level.max())
        depth = top - tiles.level
        roots = tiles.index >> depth
        first = int(roots.min())
        starts = (roots.max() + 1 - first) * (2 ** np.arange(top + 2) - 1)
        return cls(starts[depth] + tiles.index - (first << depth), starts, first << top)

    def places(self, order: int) -> Array:
        """In units: the nodes of the pieces, which are halves of the shortest tiles."""
        pieces = np.arange(2 * (self.starts[-1] - self.starts[-2]))
        return self.origin + (pieces + gauss_rule(order)[0]) / 2
