"""Replacing very many weighted points by a few that have the same transform, for all that matters."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.parts.points.claim import Peaks


@cache
def _cell_rule(moments: int) -> tuple[Array, Array]:
    """Nodes on (-1, 1), and what gives the weights there that have given moments."""
    nodes = legendre.leggauss(moments)[0]
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True).T)


def in_cells(
    blocks: list[tuple[Array, Array]], frequency: float, error: float
) -> tuple[Array, Array]:
    """Blocks of places and weights, as a few points in each cell of an even grid.

    They keep the cell's first moments, and so as many terms of its transform's Taylor series.
    """
    blocks = [(places.ravel(), weights.ravel()) for places, weights in blocks if places.size]
    size = sum(places.size for places, _ in blocks)
    low = min((places.min() for places, _ in blocks), default=0.0)
    span = max((places.max() for places, _ in blocks), default=0.0) - low
    # Fewer moments are quicker, but need more cells.
    for moments, gain in ((5, 8), (10, 1)):
        width = 2 * (error * factorial(moments)) ** (1 / moments) / frequency
        if gain * moments * (span / width + 2) < size:
            break
    else:
        places, weights = map(np.concatenate, zip(*blocks, np.empty((2, 0)), strict=True))
        return places, weights
    first, count = np.floor(low / width), int(span / width) + 3
    sums = np.zeros((moments, count))
    for places, weights in blocks:
        for chunk in row_chunks(places.size, 1, max(1 << 15, 4 * count)):
            position = places[chunk] * (1 / width) - first
            cell = position.astype(np.intp)
            offset, terms = 2 * (position - cell) - 1, weights[chunk].copy()
            for line in sums:
                line += np.bincount(cell, terms, count)
                terms *= offset
    used, (nodes, from_moments) = np.flatnonzero(sums.any(axis=0)), _cell_rule(moments)
    places = (first + used + (1 + nodes[:, None]) / 2) * width
    return places.ravel(), np.einsum("nk,kc->nc", from_moments, sums[:, used]).ravel()


def in_bins(places: Array, weights: Array, blurs: Array) -> tuple[Array, Array, Array]:
    """One point at the mean of each sixteenth of an octave. Atoms, peaks and the rest stay apart."""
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
