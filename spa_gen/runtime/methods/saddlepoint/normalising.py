"""The constant that makes a saddlepoint density or mass function add up."""

import numpy as np

from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.saddlepoint.lugannani_rice import log_density
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.roots import Stretch
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.saddle import Saddle, find_saddle

_STEP = 1 / 128
_MOST_MASSES = 200_000


def log_normalising_factor(whole: Part, part: Part, order: int) -> tuple[Array, Array]:
    """The log factor for each row, and whether its sum failed to settle.

    `part` is what is approximated: the whole, or the whole given that it is not 0.
    """
    if (key := ("normalising factor", order)) not in part.memory:
        size = part.rows or 1
        factor, unsettled = np.empty(size), np.empty(size, bool)
        for rows in row_chunks(size, int(15 / _STEP)):
            factor[rows], unsettled[rows] = _integrated(part.take(rows), order)
        summed = part.facts.density.empty & (
            part.bulk[1] < part.facts.atoms.step * _MOST_MASSES / 100
        )
        for row in np.flatnonzero(summed & np.ones(size, bool)):
            factor[row], unsettled[row] = _summed(
                whole.take(row), part.take(row), part is not whole, order
            )
        part.memory[key] = factor, unsettled
    return part.memory[key]


def _integrated(part: Part, order: int) -> tuple[Array, Array]:
    """With x = K'(s) the integral needs no saddlepoint to be solved."""
    t = np.arange(-7.25, 7.25, _STEP)[:, None]
    s, rate = Stretch(*part.facts.domain, 1 / part.bulk[1]).at(np.sinh(t))
    level, x, curvature = part.derivatives(s)
    terms = (
        np.exp(log_density(part, Saddle(s, level, curvature), x, order))
        * curvature
        * rate
        * np.cosh(t)
    )
    terms = np.where(np.isfinite(terms) & (level - s * x < 1e-6), terms, 0.0)
    total = terms.sum(axis=0) * _STEP
    return -np.log(total), ~(abs(terms[::2].sum(axis=0) * 2 * _STEP / total - 1) < 1e-5)


def _summed(whole: Part, part: Part, without_zero: bool, order: int) -> tuple[Array, Array]:
    """The edge masses are exact, and the others are scaled to make up the total."""
    (mean, spread), atoms = part.bulk, part.facts.atoms
    share = (
        -np.expm1(Exact().density(whole, np.zeros(1), True, True).value[0]) if without_zero else 1
    )
    edges = np.array([end for end in atoms[:2] if np.isfinite(end)])
    target = (
        1 - Exact().density(whole, edges, True, False).value.sum() / share if edges.size else 1.0
    )
    reach = int(20 * spread / atoms.step) + 32
    while True:
        x = atoms.locate(mean)[0] + atoms.step * np.arange(-reach, reach + 1)
        x = x[(x > atoms.low + atoms.step / 2) & (x < atoms.high - atoms.step / 2)]
        x = x[x != 0] if without_zero else x
        masses = (
            np.nan_to_num(np.exp(log_density(part, find_saddle(part, x), x, order))) * atoms.step
        )
        settled = masses[abs(x - mean) > 0.7 * reach * atoms.step].sum() < 1e-13 * masses.sum()
        if settled or reach > _MOST_MASSES:
            return np.log(target / masses.sum()), not settled
        reach *= 3
