"""Which way a parameter may move in each row, and on what scale."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.sensitivities.parameters import Parameter

REACH = 0.0937
"""Of a parameter's scale: how far it must be free to move. No whole number comes of this share."""
_SHARES = (1, 1 / 32, 1 / 1024)
"""Of that scale, for a parameter whose range is narrow."""
_TRIAL_STEP = 0.01


class Move(NamedTuple):
    """A parameter goes to its value plus t times `direction`, which is 0 in rows that stay."""

    direction: Array
    is_one_sided: bool


def moves_of(parameter: Parameter) -> list[Move]:
    """Each row is in one move, or in none if its value cannot change."""
    return kept(parameter, "moves", lambda: _moves(parameter, _scale_of(parameter)))


def can_change(parameter: Parameter) -> bool:
    """A whole number cannot. A few rows show that. An infinite limit can, to no effect."""
    own = parameter.sample
    return bool(np.all(np.isinf(own.value)) or _moves(own, _size_of(own.value)))


def is_held_by_others(parameter: Parameter, subject: Any) -> bool:
    """Whether a move would leave the terms that share its factor in disagreement."""
    if not parameter.is_of_factor:
        return False
    try:
        for move in moves_of(parameter):
            parameter.subject_at(subject, parameter.value + _TRIAL_STEP * move.direction)
    except ParameterError:
        return True
    return False


def _moves(parameter: Parameter, scale: Array) -> list[Move]:
    value, central, one_sided = parameter.value, 0 * scale, 0 * scale
    is_left = np.isfinite(value)
    for share in _SHARES:
        if not is_left.any():
            break
        reach = np.where(is_left, share * scale, 0.0)
        up, down = (parameter.allows(value + side * REACH * reach) & is_left for side in (1, -1))
        central = np.where(up & down, reach, central)[()]
        one_sided = np.where(up ^ down, np.where(up, reach, -reach), one_sided)[()]
        is_left = is_left & ~(up | down)
    return [each for each in (Move(central, False), Move(one_sided, True)) if each.direction.any()]


def _size_of(value: Array) -> Array:
    """A value of 0 takes the size of the others."""
    size = np.where(np.isfinite(value), abs(value), 0.0)
    return np.where(size > 0, size, np.median(size[size > 0]) if size.any() else 1.0)[()]


def _scale_of(parameter: Parameter) -> Array:
    """Its own size, unless that says nothing: it is always 0, or it may have either sign."""
    own = parameter.sample
    if np.any(parameter.value) and not np.all(own.allows(-own.value) & np.isfinite(own.value)):
        return _size_of(parameter.value)
    return _natural_scale(own) + np.zeros(np.shape(parameter.value))[()]


def _natural_scale(parameter: Parameter) -> Array:
    """The move that shifts a usual row's mean or deviation by about one deviation."""
    first = scale = np.median(_size_of(parameter.value))
    before = _bulk_of(parameter.source)
    for _ in range(6):
        steps = (side * _TRIAL_STEP * scale for side in (1, -1))
        step = next((each for each in steps if np.all(parameter.allows(parameter.value + each))), 0)
        after = _bulk_of(parameter.source_at(parameter.value + step))
        shifts = abs(after - before).sum(axis=0) / before[1] / _TRIAL_STEP
        shift = np.median(shifts[shifts > 0]) if np.any(shifts > 0) else 0.0
        scale = scale / np.clip(shift, 0.01, 100)
        if 0.01 < shift < 100:
            return scale
    return first


def _bulk_of(source: Any) -> Array:
    is_pair = source._part.structure.is_pair
    parts = [source.marginal(index)._part for index in (0, 1)] if is_pair else [source._part]
    return np.stack(
        [np.broadcast_arrays(*each.bulk, np.ones(source._shape))[:2] for each in parts], 1
    )
