"""Replacing very many weighted points by a few that have the same transform, for all that matters."""

from math import factorial

import numpy as np
from numpy.polynomial import legendre

from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.parts.points.claim import Peaks

_MOMENTS = 10
_NODES = legendre.leggauss(_MOMENTS)[0]
_FROM_MOMENTS = np.linalg.inv(np.vander(_NODES, increasing=True).T)
"""The weights at the nodes that have given moments."""


def in_cells(places: Array, weights: Array, frequency: float, error: float) -> tuple[Array, Array]:
    """Ten points in each cell of an even grid, which keep its first ten moments.

    So a cell's transform keeps as many terms of its Taylor series, up to this frequency.
    """
    width = 2 * (error * factorial(_MOMENTS)) ** (1 / _MOMENTS) / frequency
    if (
        not places.size
        or (first := np.floor(places.min() / width)) + places.size / _MOMENTS < places.max() / width
    ):
        return places, weights
    count = int(places.max() / width - first) + 2
    moments = np.zeros((_MOMENTS, count))
    for chunk in row_chunks(places.size, 1, max(1 << 14, 4 * count)):
        position = places[chunk] * (1 / width) - first
        cell = position.astype(np.intp)
        offset, terms = 2 * (position - cell) - 1, weights[chunk].copy()
        for line in moments:
            line += np.bincount(cell, terms, count)
            terms *= offset
    used = np.flatnonzero(moments.any(axis=0))
    nodes = (first + used + (1 + _NODES[:, None]) / 2) * width
    return nodes.ravel(), np.einsum("nk,kc->nc", _FROM_MOMENTS, moments[:, used]).ravel()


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
