"""Derivatives from a call's values at nearby parameters, with an estimate of their error.

This serves any call of any distribution. The highest differences show a step that is too long, a
kink or a jump. The values' own errors show a step that is too short.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.sensitivities.moves import REACH, Move

_MOST_ROUNDS = 7


class Stencil(NamedTuple):
    """Steps, and weights for the changes there: a line for the slope, then lines for its error."""

    offsets: Array
    weights: Array


_FIFTH, _SIXTH = np.array([[-1, 4, -5, 5, -4, 1], [1, -6, 15, 15, -6, 1]])
CENTRAL = Stencil(
    np.array([-3, -2, -1, 1, 2, 3]),
    # Three times what the outer pair adds to the slope, and half the turn at a kink.
    np.array([np.array([-1, 9, -45, 45, -9, 1]) / 60, _FIFTH / 20, _SIXTH / 12]),
)
ONE_SIDED = Stencil(
    np.arange(1, 6), np.array([[5, -5, 10 / 3, -5 / 4, 1 / 5], [5, -10, 10, -5, 1]])
)


def first_step(tolerance: float) -> float:
    return min(0.15 * tolerance**0.25, REACH / 5)


def value_tolerance(tolerance: float) -> float:
    """What the values need, for their differences to meet this."""
    return max(tolerance * first_step(tolerance) / 4, 1e-13)


def differences(
    function: Callable[[float], Answer], centre: Answer, size: Array, tolerance: float, move: Move
) -> Answer:
    """The derivative at t = 0, to the tolerance times the larger of itself and `size`."""
    offsets, weights = ONE_SIDED if move.is_one_sided else CENTRAL
    step, best = first_step(tolerance), Answer.unknown(np.shape(centre.value))
    for _ in range(_MOST_ROUNDS):
        found = [_or_unknown(function, step * offset, centre) for offset in offsets]
        changes = np.array([each.value - centre.value for each in found])
        errors = np.array([each.error + 0 * centre.value for each in found])
        slope, *bends = np.tensordot(weights, changes, 1) / step
        noise = np.tensordot(abs(weights[0]), errors, 1) + abs(weights[0].sum()) * centre.error
        bend, noise = np.fmin(np.abs(bends).sum(axis=0), np.inf), noise / step
        is_better = bend + noise < best.error
        best = Answer(
            np.where(is_better, slope, best.value), np.where(is_better, bend + noise, best.error)
        )
        allowed = tolerance * np.fmax(abs(best.value), size)
        is_wanting = ~(best.error <= allowed) & np.isfinite(centre.value)
        if not np.any(is_too_long := is_wanting & ((bend > noise) | (bend == np.inf))):
            if step != first_step(tolerance) or not np.any(is_wanting):
                break
            step *= 2  # The range has room for that, once.
            continue
        gain = np.min(np.nan_to_num(allowed / (4 * bend)), where=is_too_long, initial=1)
        # Across a kink the error falls far more slowly than a smooth function's would.
        step *= np.clip(gain**0.25, 1 / 16, 1 / 3)
    return best


def _or_unknown(function: Callable[[float], Answer], t: float, centre: Answer) -> Answer:
    try:
        return function(t)
    except ParameterError:  # A range may have gaps.
        return Answer.unknown(np.shape(centre.value))
