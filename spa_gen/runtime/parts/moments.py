"""Cumulants and moments, with infinite ones as such.

A part's own cumulants are always finite, as searches need a scale. Here each one whose order
reaches a tail's index is replaced by infinity, or by NaN where the two tails pull opposite ways.
"""

from math import comb

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part


def _or_infinite(part: Part, order: int, value: Array) -> Array:
    lower, upper = (order >= index for index in part.facts.tail_index)
    infinite = np.where(upper, np.inf, 0.0) + np.where(lower, (-1) ** order * np.inf, 0.0)
    return np.where(upper | lower, infinite, value)


def standardised(part: Part, order: int) -> list[Array]:
    """Cumulants from order 1 of the variable over its standard deviation."""
    values = part.cumulants(order, 1 / part.bulk[1])
    return [_or_infinite(part, n, value) for n, value in enumerate(values, 1)]


def cumulants_of(part: Part, order: int) -> list[Array]:
    return [_or_infinite(part, n, value) for n, value in enumerate(part.cumulants(order), 1)]


def raw_moment(part: Part, order: int) -> Array:
    cumulants, moments = part.cumulants(max(order, 1)), [1.0]
    for n in range(1, order + 1):
        moments.append(sum(comb(n - 1, k) * cumulants[k] * moments[n - 1 - k] for k in range(n)))
    return _or_infinite(part, order, moments[order])


def deviation(part: Part) -> Array:
    return np.where(np.minimum(*part.facts.tail_index) <= 2, np.inf, part.bulk[1])
