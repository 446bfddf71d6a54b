"""Inverting a lattice transform round a circle, with a tilt for each row."""

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, pick, row_chunks
from spa_gen.runtime.elementary import exp, expm1
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.exact.tilt import Aliasing, find_tilt

_LONGEST = 1 << 13


def lattice_kernel(pole: int, z: Array) -> Array:
    """What takes the place of 1 / z**pole on the integers, with x on a lattice point."""
    if pole == 0:
        return 1.0
    return 1 / expm1(z) if pole == 1 else -1 / (expm1(z) * expm1(-z))


def by_circle(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    result = Estimate.unknown(x.size)
    middle = x + 0.5 * (kind.pole == 1)
    upper = (middle > piece.bulk[0]) & (piece.domain[1] > 0)
    tilt = find_tilt(piece, kind.pole, middle, upper)
    lengths = 2 ** np.ceil(
        np.log2(np.maximum(np.maximum(*Aliasing.around(piece, tilt).periods(x)) + 1, 8))
    )
    for length in np.unique(lengths[lengths <= _LONGEST]).astype(int):
        group = np.flatnonzero(lengths == length)
        turns = np.arange(length // 2 + 1)[:, None]
        weights = np.where(turns % (length // 2) == 0, 1.0, 2.0) / length
        for chunk in row_chunks(group.size, turns.size):
            rows = group[chunk]
            here, angle = pick(tilt, rows), 2 * np.pi / length
            z = here.c + 1j * angle * turns
            level = piece.take(rows).transform(z)
            phase = angle * (turns * (x[rows] % length) % length)
            terms = np.where(level.real == -np.inf, 0.0, exp(level - here.level - 1j * phase))
            terms *= weights * lattice_kernel(kind.pole, z)
            value = terms.real.sum(axis=0) * np.where(upper[rows] | (kind.pole != 1), 1, -1)
            sizes = np.nan_to_num(abs(level), posinf=0) + abs(z * here.mean) + 2
            error = (2 * EPS + piece.part.noise) * (abs(terms) * sizes).sum(axis=0)
            result.put(
                rows,
                Estimate(
                    here.level - here.c * x[rows], value, error, abs(value) * here.slack(x[rows])
                ),
            )
    return piece.express(kind, x, upper, result)
