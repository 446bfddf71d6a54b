"""Replacing very many weighted points by a few with the same transform, where that matters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.parts.points.claim import Peaks


@cache
def _cell_rule(moments: int) -> tuple[Array, Array]:
    """Nodes on (-1, 1), and what gives the weights there that have given moments."""
    nodes = legendre.leggauss(moments)[0]
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True).T)


class _Cells(NamedTuple):
    """An even grid on which a wave is, in each cell, a polynomial with so many `terms`."""

    terms: int
    width: float
    first: float
    size: int

    @classmethod
    def under(cls, blocks: list[Array], frequency: float, error: float) -> _Cells | None:
        """None if it would take nearly as many nodes as there are places in the blocks."""
        if not (size := sum(places.size for places in blocks)):
            return None
        low, high = min(each.min() for each in blocks), max(each.max() for each in blocks)
        for terms, gain in ((5, 8), (10, 1)):  # Fewer terms are quicker, but need more cells.
            width = 2 * (error * factorial(terms)) ** (1 / terms) / frequency
            if gain * terms * (count := (high - low) / width + 3) < size:
                return cls(terms, width, np.floor(low / width), int(count))
        return None

    def nodes(self, cells: Array) -> Array:
        return (self.first + cells + (1 + _cell_rule(self.terms)[0][:, None]) / 2) * self.width

    def locate(self, places: Array, chunk_size: int = 1 << 16) -> Iterator[tuple[Array, ...]]:
        """For each chunk of the places: their cells, and their offsets from -1 to 1."""
        for chunk in row_chunks(places.size, 1, max(chunk_size, 4 * self.size)):
            position = places[chunk] * (1 / self.width) - self.first
            cell = position.astype(np.intp)
            yield chunk, cell, 2 * (position - cell) - 1


def in_cells(
    blocks: list[tuple[Array, Array]], frequency: float, error: float
) -> tuple[Array, Array]:
    """Blocks of places and weights, as a few points in each cell that keep its first moments."""
    blocks = [(places.ravel(), weights.ravel()) for places, weights in blocks if places.size]
    if (cells := _Cells.under([places for places, _ in blocks], frequency, error)) is None:
        places, weights = map(np.concatenate, zip(*blocks, np.empty((2, 0)), strict=True))
        return places, weights
    moments = np.zeros((cells.terms, cells.size))
    # The roundings of a running sum of like terms all lean one way, so fine sums are kept short.
    chunk_size = 1 << (10 if error < 1e-13 else 16)
    for places, weights in blocks:
        for chunk, cell, offset in cells.locate(places, chunk_size):
            terms = weights[chunk].copy()
            for line in moments:
                line += np.bincount(cell, terms, cells.size)
                terms *= offset
    used = np.flatnonzero(moments.any(axis=0))
    weights = np.einsum("nk,kc->nc", _cell_rule(cells.terms)[1], moments[:, used])
    return cells.nodes(used).ravel(), weights.ravel()


def through_cells(
    function: Callable[[Array], Array], places: Array, frequency: float, error: float
) -> Array:
    """Each line of a function that has no faster wave, from its values at the cells' nodes."""
    if (cells := _Cells.under([places], frequency, error)) is None:
        return function(places)
    at_nodes = function(cells.nodes(np.arange(cells.size)))
    polynomials = np.einsum("nk,lnc->lkc", _cell_rule(cells.terms)[1], at_nodes)
    values = np.zeros((len(polynomials), places.size))
    for chunk, cell, offset in cells.locate(places.ravel()):
        for line, coefficients in zip(values[:, chunk], polynomials, strict=True):
            for each in coefficients[::-1]:
                line *= offset
                line += each.take(cell, mode="clip")
    return values.reshape(-1, *places.shape)


def in_bins(places: Array, weights: Array, blurs: Array) -> tuple[Array, Array, Array]:
    """A point at the mean of each sixteenth of an octave. Atoms, peaks and others stay apart."""
    # A float's leading 16 bits are its sign, its octave and that sixteenth.
    bins = (np.ascontiguousarray(places).view(np.uint64) >> np.uint64(48)).astype(np.intp)
    bins = (3 * bins + (blurs > 0) + (blurs > 0.3)).ravel()
    bins -= bins.min(initial=1 << 20)
    mass, moment, blur = (
        np.bincount(bins, (weights * each).ravel()) for each in (1.0, places, blurs)
    )
    used = np.flatnonzero(mass > 0)
    return moment[used] / mass[used], mass[used], blur[used] / mass[used]


def pooled_peaks(peaks: Peaks) -> Peaks:
    """The peaks of many rows as those of one. Any within half an octave count together."""
    places, counts = (each[(peaks.places > 0) & (peaks.counts > 0)] for each in peaks)
    bins = np.rint(2 * np.log2(places)).astype(int)
    totals = np.bincount(bins - (first := bins.min(initial=0)), counts, 1)
    used = np.flatnonzero((totals > 0) | (np.arange(totals.size) == 0))
    return Peaks(2 ** ((used[:, None] + first) / 2), totals[used, None])
