"""Each row's log transform as a Taylor series at 0.

In a large book the points that matter are tiny on the scale of one policy, so the series of most
rows are exact there, and they add up to one polynomial.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.elementary import Number
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, zero_point
from spa_gen.runtime.parts.split import EXACT, View

ORDER = 14
"""By trial: more terms cost more in every row, and fewer leave more rows to evaluate in full."""
CONVERGES_BELOW = 0.6
"""The series is trusted only while growth * |z| is below this: a margin inside its radius of 1."""
SERIES_ERROR = 1e-14
"""What a series may leave out, relative to its leading term: some 50 roundings."""

_WORTH_COMPILING = 1 << 18
"""Rows. A smaller book takes less time than its series would take to compile."""

Transform = Callable[..., Number]


def of_whole(part: Part, z: Number, view: View = EXACT) -> Number:
    return part.cgf(z) if view is EXACT else part.split(z, view).total


def of_atoms(part: Part, z: Number, view: View = EXACT) -> Number:
    return part.split(z, view).atomic


class Expansion(NamedTuple):
    """Coefficients in z / unit, by order and row. Each is at most `growth` times the one before."""

    coefficients: Array
    growth: Array

    @classmethod
    def of(cls, part: Part, transform: Transform, unit: float) -> "Expansion":
        coefficients = np.empty((ORDER + 1, part.rows))
        # A single atom's transform is a straight line.
        order = 2 if transform is of_atoms and np.all(part.facts.atoms.step == 0) else ORDER
        *terms, growth = _series(part, transform, zero_point(part), np.float64(unit), order)
        coefficients[order + 1 :] = 0
        for row, term in zip(coefficients, terms, strict=False):
            row[:] = term
        if transform is of_whole:
            low, high = part.facts.domain
            growth = np.maximum(growth, unit / np.minimum(abs(low), high))
        usable = np.isfinite(coefficients.sum(axis=0))
        return cls(np.where(usable, coefficients, 0.0), np.where(usable, growth, np.inf))


@fused_when_long
def _series(part: Part, transform: Transform, zero: Array, unit: Array, order: int) -> list[Array]:
    """The coefficients, and last their growth."""
    variable = Series.variable(zero, order, unit)
    terms, log_growth = variable.like(transform(part, variable)).terms, zero - np.inf
    # Orders are sampled in pairs, as a symmetric claim has no odd cumulants.
    for power in (3, 4, 7, 8, ORDER - 1, ORDER) if order == ORDER else ():
        ratio = abs((terms[power] + zero) / terms[2])
        log_growth = np.fmax(log_growth, np.log(ratio) / (power - 2))
    return [*terms, np.exp(log_growth)]


def map_members(work: Callable[[slice], Any], members: Part) -> list[Any]:
    """`work` on each chunk of a book's rows, on threads."""
    with call_of_size(members.rows if members.rows >= _WORTH_COMPILING else 0):
        return map_blocks(work, row_chunks(members.rows, 1))
