"""The constant that makes a saddlepoint density or mass function add up.

The approximation's total is not quite 1, and dividing by it often removes much of the error. A
density is integrated by the trapezoid rule. Masses are summed, unless there are so many that the
integral serves as well.
"""

import numpy as np

from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.saddlepoint.lugannani_rice import log_density
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.roots import Stretch
from spa_gen.runtime.parts.base import Part, derivatives_at
from spa_gen.runtime.parts.saddle import Saddle, find_saddle

_STEP, _REACH = 1 / 128, 7.25
"""The step is checked against twice itself. sinh(7.25) is 704, about where exp overflows."""
_MOST_MASSES = 200_000
"""A work limit. A sum is tried if that many steps span 100 standard deviations."""


def log_normalising_factor(whole: Part, part: Part, order: int) -> tuple[Array, Array]:
    """The log factor for each row, and whether its sum failed to settle.

    `part` is what is approximated: the whole, or the whole given that it is not 0.
    """
    return kept(part, ("normalising factor", order), lambda: _log_factor(whole, part, order))


def _log_factor(whole: Part, part: Part, order: int) -> tuple[Array, Array]:
    size = part.rows or 1
    factor, unsettled = np.empty(size), np.empty(size, bool)
    for rows in row_chunks(size, int(15 / _STEP)):  # About the nodes in one row.
        factor[rows], unsettled[rows] = _integrated(part.take(rows), order)
    narrow = part.bulk[1] < part.facts.atoms.step * _MOST_MASSES / 100
    for row in np.flatnonzero(part.facts.density.empty & narrow & np.ones(size, bool)):
        one = whole.take(row), part.take(row)
        factor[row], unsettled[row] = _summed(*one, part is not whole, order)
    return factor, unsettled


def _integrated(part: Part, order: int) -> tuple[Array, Array]:
    """With x = K'(s) the integral needs no saddlepoint to be solved."""
    t = np.arange(-_REACH, _REACH, _STEP)[:, None]
    s, rate = Stretch(*part.facts.domain, 1 / part.bulk[1]).at(np.sinh(t))
    level, x, curvature = derivatives_at(part, s)
    density = np.exp(log_density(part, Saddle(s, level, curvature), x, order))
    terms = density * curvature * rate * np.cosh(t)
    # K - s x is never positive, except by rounding far out.
    terms = np.where(np.isfinite(terms) & (level - s * x < 1e-6), terms, 0.0)
    total, rough = terms.sum(axis=0) * _STEP, terms[::2].sum(axis=0) * 2 * _STEP
    return -np.log(total), ~(abs(rough / total - 1) < 1e-5)  # Far below the formula's own error.


def _summed(whole: Part, part: Part, without_zero: bool, order: int) -> tuple[Array, Array]:
    """The edge masses are exact, and the others are scaled to make up the total."""
    (mean, spread), atoms = part.bulk, part.facts.atoms
    share = target = 1.0
    if without_zero:
        share = -np.expm1(Exact().density(whole, np.zeros(1), True, True).value[0])
    if (edges := np.array([end for end in atoms[:2] if np.isfinite(end)])).size:
        target = 1 - Exact().density(whole, edges, True, False).value.sum() / share
    # A generous first reach, which is tripled until its outer 30% holds next to nothing.
    reach = int(20 * spread / atoms.step) + 32
    while True:
        x = atoms.locate(mean)[0] + atoms.step * np.arange(-reach, reach + 1)
        x = x[(x > atoms.low + atoms.step / 2) & (x < atoms.high - atoms.step / 2)]
        x = x[x != 0] if without_zero else x
        densities = np.exp(log_density(part, find_saddle(part, x), x, order))
        masses = np.nan_to_num(densities) * atoms.step
        settled = masses[abs(x - mean) > 0.7 * reach * atoms.step].sum() < 1e-13 * masses.sum()
        if settled or reach > _MOST_MASSES:
            return np.log(target / masses.sum()), not settled
        reach *= 3
