"""Many points of one lattice distribution, by an FFT round each of a few circles.

On a lattice the inversion integral runs round a circle, so one FFT gives the values at every point.
But it keeps their digits only near the point that it was tilted for. So the points are grouped in
cells, with a circle for each.
"""

import numpy as np

from spa_gen.runtime.inversion.contour.circle import lattice_kernel
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Aliasing, Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, row_chunks
from spa_gen.runtime.numerics.elementary import exp

_LONGEST = 1 << 14
"""A work limit on one circle's nodes. Cells that need more are left to other routes."""
_NEGLIGIBLE = 45.0
"""In logs below the peak. A term of exp(-45), or 3e-20, is well under one rounding."""
_CELL = 3.6
"""In standard deviations. A normal falls by a factor of 5 from the middle of a cell to its ends."""


def by_circles(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """For a piece with one row."""
    reach = np.ceil(_CELL / 2 * piece.bulk[1])
    cells = np.floor((x - x.min()) / (2 * reach))
    if not cells.max() < x.size / 2:  # A circle pays only if several points share it.
        return Estimate.unknown(x.size)
    occupied = np.bincount(cells := cells.astype(int)) > 0
    owners = (np.cumsum(occupied) - 1)[cells]
    centres = np.minimum(x.min() + reach * (2 * np.flatnonzero(occupied) + 1), x.max())
    middle = centres + 0.5 * (kind.pole == 1)
    upper = (middle > piece.bulk[0]) & (piece.domain[1] > 0)
    tilt = find_tilt(piece, kind.pole, middle, upper)
    aliasing = Aliasing.around(piece, tilt)
    periods = np.max([aliasing.periods(centres + side * reach) for side in (-1, 1)], axis=(0, 1))
    lengths = 2 ** np.ceil(np.log2(np.maximum(periods + 1, 8)))
    value, error = np.full(x.size, np.nan), np.full(centres.size, np.inf)
    for length in np.unique(lengths[lengths <= _LONGEST]).astype(int):
        group = np.flatnonzero(lengths == length)
        for rows in (group[chunk] for chunk in row_chunks(group.size, length // 2 + 1)):
            terms, error[rows] = _terms(piece, pick(tilt, rows), kind.pole, length)
            sums = np.fft.irfft(terms.conj(), axis=0)
            points = np.flatnonzero(np.isin(owners, rows, kind="table"))
            value[points] = sums[
                x[points].astype(int) % length, np.searchsorted(rows, owners[points])
            ]
    upper, error, tilt = pick((upper, error, tilt), owners)
    value = np.where(upper, value, -value) if kind.pole == 1 else value
    result = Estimate(tilt.level - tilt.c * x, value, error, abs(value) * tilt.slack(x))
    return piece.express(kind, x, upper, result)


def _terms(piece: Piece, tilt: Tilt, pole: int, length: int) -> tuple[Array, Array]:
    """The integrand on the upper half of each circle, and the rounding error of its mean."""
    z = tilt.c + 2j * np.pi / length * np.arange(length // 2 + 1)[:, None]
    level = np.broadcast_to(piece.transform(z), z.shape)
    terms, live = np.zeros(z.shape, complex), np.nonzero(~(level.real < tilt.level - _NEGLIGIBLE))
    z, level, tilt = z[live], level[live], pick(tilt, live[1])
    terms[live] = values = exp(level - tilt.level) * lattice_kernel(pole, z)
    sizes = abs(values) * (abs(level) + abs(z * tilt.mean) + 2)
    return terms, 4 * EPS / length * np.bincount(live[1], sizes, terms.shape[1])
