"""Sums of waves over scattered points, at evenly spaced frequencies: non-uniform FFTs.

Each point is spread over a few cells of a grid, and an ordinary FFT does the rest. Every row's
grid is laid end to end in one long grid, so that one call spreads them all.
"""

from functools import lru_cache

import numpy as np
import scipy  # It loads scipy.fft on first use, which a closed form never comes to.

from spa_gen.runtime.numerics.arrays import EPS, Array, unless_nan
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.numerics.spreading import WIDTH, Spreader, gather, spread, spreader_for

_MARGIN = WIDTH
"""Cells at each end of a row's grid, for the spread to overhang."""
_FEW_POINTS, _FEW_TURNS, _FEW_TERMS = 6, 14, 8000
"""Direct sums are quicker for so few points in a row, turns of a series, or terms in all."""
_SMALL_PHASE = 2.0
"""Radians. A power series then takes two dozen terms, and hardly magnifies roundings."""


@lru_cache(maxsize=24)
def _spread_spectrum(cells: int, spreader: Spreader = spread) -> Array:
    """What spreading does to each frequency of a grid with this many cells."""
    bell = spreader(np.array([2.0 * _MARGIN]), np.ones(1), 4 * _MARGIN)
    grid = np.zeros(cells)
    np.add.at(grid, np.arange(-2 * _MARGIN, 2 * _MARGIN) % cells, bell)
    return scipy.fft.rfft(grid)[: cells // 4].real.copy()


def _cells_for(count: int) -> int:
    return max(4 * scipy.fft.next_fast_len(count, real=True), 2 * _MARGIN)


def waves(turns: Array, count: int) -> tuple[Array, Array]:
    """exp(2 pi i j turns) for j below `count`, as a coarse factor and a fine one.

    The wave for j is the coarse one at j // len(fine) times the fine one at j % len(fine).
    """
    stride = 1 << (count.bit_length() // 2)
    indices = np.r_[np.arange(0, count, stride), np.arange(stride)]
    phases = np.multiply.outer(indices, turns - np.rint(turns))
    both = exp(2j * np.pi * (phases - np.rint(phases)))
    return both[:-stride], both[-stride:]


def each_wave(turns: Array, weights: Array, count: int) -> Array:
    """weights * exp(2 pi i j turns), with a line for each j below `count`."""
    lines, done = np.empty((count, turns.size), complex), 1
    lines[0], turns = weights, turns - np.rint(turns)
    shift = exp(2j * np.pi * turns)
    while done < count:
        np.multiply(lines[: min(done, count - done)], shift, out=lines[done : 2 * done])
        done *= 2
        # Squaring is cheaper, but doubles the error each time.
        shift = shift**2 if done <= 32 else exp(2j * np.pi * (done * turns % 1))
    return lines


def spectrum_of(turns: Array, weights: Array, count: int) -> Array:
    """The sum of weights * exp(2 pi i j turns) down each column, for j below `count`."""
    points, rows = weights.shape
    spend(100 + 0.08 * (points + count) * rows)
    if points <= _FEW_POINTS or points * rows * count <= _FEW_TERMS:
        coarse, fine = waves(turns, count)
        return np.einsum("apr,bpr->abr", coarse * weights, fine).reshape(-1, rows)[:count]
    if (
        rows == 1
        and count > _FEW_TERMS
        and (found := _on_circle(turns, weights, count)) is not None
    ):
        return found
    if rows > count and (phase := 2 * np.pi * count * abs(turns).max()) < _SMALL_PHASE:
        return _from_moments(2 * np.pi * count * turns, weights, count, phase)
    cells = _cells_for(count)
    width, used = cells + 2 * _MARGIN, (weights != 0).T
    positions = (turns - np.floor(turns)) * cells + (_MARGIN + width * np.arange(rows))
    spreader = spreader_for(int(np.count_nonzero(used)), width * rows)
    grid = spreader(unless_nan(positions.T[used]), weights.T[used], width * rows)
    grid = grid.reshape(rows, width)
    inner = grid[:, _MARGIN:-_MARGIN]
    inner[:, :_MARGIN] += grid[:, -_MARGIN:]
    inner[:, -_MARGIN:] += grid[:, :_MARGIN]
    return (scipy.fft.rfft(inner)[:, :count] / _spread_spectrum(cells, spreader)[:count]).conj().T


def _from_moments(phases: Array, weights: Array, count: int, most: float) -> Array:
    """For points so near 0 that the last wave, with these `phases`, is a short power series."""
    terms, factors = weights.copy(), np.ones(count, complex)
    moments, powers = [terms.sum(axis=0)], [factors]
    while abs(factors[-1]) * most ** (len(powers) - 1) > EPS / 4:
        terms *= phases
        factors = factors * (1j * np.arange(count) / (count * len(powers)))
        moments.append(terms.sum(axis=0))
        powers.append(factors)
    real, imaginary = (
        np.einsum("kj,kr->jr", part(powers[first::2]), moments[first::2])
        for first, part in enumerate((np.real, np.imag))
    )
    return real + 1j * imaginary


def cosines_of(turns: Array, weights: Array, count: int) -> Array:
    """The real part of one row's `spectrum_of`. The grid is folded in two, to halve the work."""
    spend(100 + 0.04 * (weights.size + count))
    cells = _cells_for(count)
    # The cosine transform has its samples in the middles of the cells.
    positions = abs(turns - np.rint(turns)) * cells + (_MARGIN - 0.5)
    spreader = spreader_for(weights.size, cells // 2)
    grid = spreader(unless_nan(positions), weights, cells // 2 + 2 * _MARGIN)
    inner = grid[_MARGIN:-_MARGIN]
    inner[:_MARGIN] += grid[_MARGIN - 1 :: -1]
    inner[-_MARGIN:] += grid[: -_MARGIN - 1 : -1]
    return scipy.fft.dct(inner)[:count] / (2 * _spread_spectrum(cells, spreader)[:count])


def _on_circle(turns: Array, weights: Array, count: int) -> Array | None:
    """A lattice's own nodes make half a circle, and its points then need no spreading."""
    length, used = 2 * (count - 1), weights != 0
    cells = np.rint(positions := turns[used] * length)
    if not np.all(abs(positions - cells) <= 16 * EPS * abs(positions)):
        return None
    grid = np.bincount((cells % length).astype(int), weights[used], length)
    return scipy.fft.rfft(grid).conj()[:, None]


def series_at(terms: Array, turns: Array) -> Array:
    """The sum over j of terms[line, j, row] * exp(-2 pi i j turns), for each line.

    Each row has one of the `turns`, or else one row has them all.
    """
    lines, count, rows = terms.shape
    spend(150 + 0.03 * terms.size)
    if rows == 1 and count * (turns.size - _FEW_TURNS) > 25 * _FEW_TERMS:
        return np.array([_gathered(line[:, 0], turns) for line in terms])
    coarse, fine = waves(-turns, count)
    if rows == 1:  # Not `@`, whose threads wait for milliseconds on a busy machine.
        by_point = np.ascontiguousarray(fine.T)
        blocks = np.einsum("lab,rb->lar", terms.reshape(lines, len(coarse), -1), by_point)
    else:
        blocks = np.einsum("labr,br->lar", terms.reshape(lines, len(coarse), -1, rows), fine)
    return np.einsum("lar,ar->lr", blocks, coarse)


def _gathered(terms: Array, turns: Array) -> Array:
    """From a grid of the series' values.

    Centred frequencies would halve the grid, but give the largest terms the roughest phases.
    """
    cells = _cells_for(terms.size)
    grid = scipy.fft.fft(terms / _spread_spectrum(cells)[: terms.size], cells)
    return gather(unless_nan(turns - np.floor(turns)) * cells, grid)


class RealSeries:
    """The real parts of `series_at` for up to two lines of one row, at very many points."""

    def __init__(self, terms: Array) -> None:
        count = terms.shape[1]
        self.cells = _cells_for(count)
        sharpened = terms.conj() / _spread_spectrum(self.cells)[:count]
        sharpened[:, 1:] /= 2
        grids = scipy.fft.irfft(sharpened, self.cells, norm="forward")
        self.grid = grids[0] + 1j * grids[-1]  # Gathered values are complex, so two go as one.

    def at(self, turns: Array) -> Array:
        positions = (turns - np.floor(turns)).ravel() * self.cells
        values = gather(positions, self.grid)
        return np.array([values.real, values.imag]).reshape(2, *turns.shape)
