"""Cumulants and moments with their errors, and with infinite ones as such.

A part's own cumulants are always finite, as searches need a scale. Here each one whose order
reaches a tail's index is replaced by infinity, or by NaN where the two tails pull opposite ways.
"""

from collections.abc import Callable
from math import comb
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.effort import within_effort
from spa_gen.runtime.numerics.elementary import where
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of


def _or_infinite(part: Part, order: int, value: Any) -> Any:
    lower, upper = (order >= index for index in part.facts.tail_index)
    infinite = np.where(upper, np.inf, 0.0) + np.where(lower, (-1) ** order * np.inf, 0.0)
    return np.where(upper | lower, infinite, value)


def _is_constant(part: Part) -> Array:
    return part.facts.support.low == part.facts.support.high


def _cumulants(part: Part, order: int, unit: Array = 1.0) -> list[Measured]:
    mean, *higher = part.measured_cumulants(order, unit)
    return [mean, *(where(_is_constant(part), Measured(0.0), each) for each in higher)]


def _judged(part: Part, order: int, found: Measured, unit: Array = 0.0) -> Answer:
    """A moment that may be 0 by symmetry is judged beside its natural `unit`.

    One of a high order is made of many lower ones, and has room for the errors of them all.
    """
    found = _or_infinite(part, order, found)
    size = np.fmax(abs(found.value), unit) * (1 if order <= 2 else 3 * order)
    poor = ~(found.error <= tolerance_of(part) * size) & (
        order < np.minimum(*part.facts.tail_index)
    )
    if np.any(poor):  # A row of NaN, such as a conditional's, is no miss.
        poor = poor & ~(np.isnan(found.value) & np.isnan(part.cumulants(1)[0]))
    return Answer(found.value, np.fmin(found.error, np.inf), poor)


def _unit_if_signed(part: Part, order: int) -> Array:
    signed = (part.facts.support.low < 0) & bool(order % 2)
    return signed * part.bulk[1] ** order if np.any(signed) else 0.0


def bounded_moment(moment: Callable[[Part], Answer], part: Part) -> Answer:
    """Within the effort of one value for each row."""
    return within_effort(lambda _: moment(part), np.inf, part.rows or (), part.rows)


def mean_of(part: Part) -> Array:
    """With no check of its error."""
    return _or_infinite(part, 1, part.cumulants(1)[0])


def skewness_of(part: Part) -> Array:
    """With no check of its error."""
    return _or_infinite(part, 3, part.cumulants(3, 1 / part.bulk[1])[2])


def cumulant(part: Part, order: int) -> Answer:
    found = _cumulants(part, order)[-1]
    if not np.any((plainly := _judged(part, order, found)).poor):
        return plainly  # The unit takes the spread, which may cost far more than a mean.
    unit = part.bulk[1] ** order if order > 2 else _unit_if_signed(part, order)
    return _judged(part, order, found, unit)


def standardised(part: Part, order: int) -> Answer:
    """A cumulant over that power of the standard deviation. A constant has none."""
    _, variance, *higher = _cumulants(part, order, 1 / part.bulk[1])
    found = _judged(part, order, higher[-1] / variance ** (order / 2), 1.0)
    return found._replace(poor=found.poor & ~_is_constant(part))


def moment_about(cumulants: list[Measured], centre: Array = 0.0) -> Measured:
    """The moment whose order is that of the last cumulant."""
    cumulants, moments = [cumulants[0] - centre, *cumulants[1:]], [Measured(1.0)]
    for n in range(1, len(cumulants) + 1):
        terms = (float(comb(n - 1, k)) * cumulants[k] * moments[n - 1 - k] for k in range(n))
        moments.append(sum(terms, Measured(0.0)))
    return moments[-1]


def raw_moment(part: Part, order: int) -> Answer:
    found = moment_about(_cumulants(part, order)) if order else Measured(1.0)
    return _judged(part, order, found, _unit_if_signed(part, order))


def deviation(part: Part) -> Answer:
    """Worked out in units of itself, as the variance may not fit in a float."""
    unit = np.where(part.bulk[1] > 0, part.bulk[1], 1.0)
    return _judged(part, 2, _cumulants(part, 2, 1 / unit)[1] ** 0.5 * unit)
