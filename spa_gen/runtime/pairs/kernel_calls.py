"""A pair's kernels as users call them."""

from typing import Any

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.kernel_calls import elementwise, numbers_from
from spa_gen.runtime.pairs.parts import pair_derivatives, within_domain
from spa_gen.runtime.pairs.saddle import find_pair_saddle
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.reporting import real_array, warn_of

_ENTRIES = (np.array(0), np.array([1, 2]), np.array([[3, 4], [4, 5]]))


def derivative_at(pair: Part, shape: tuple[int, ...], order: int, *point: Any) -> Array:
    def evaluate(here: Part, t: Array, s: Array) -> Array:
        value = pair_derivatives(here, t, s)[_ENTRIES[order]] if order else here.cgf((t, s))
        outside = (t.imag == 0) & (s.imag == 0) & ~within_domain(here, t.real, s.real)
        value = np.where(
            np.isnan(t + s), np.nan, np.where(outside, np.nan if order else np.inf, value)
        )
        return np.moveaxis(value, -1, 0)

    return elementwise(evaluate, pair, shape, *map(numbers_from, point), trailing=(2,) * order)


def saddlepoint_at(pair: Part, shape: tuple[int, ...], *point: Any) -> Array:
    def solve(here: Part, x: Array, y: Array) -> Array:
        return np.stack(find_pair_saddle(here, x, y)[:2], axis=-1)

    x, y = map(real_array, point)
    result = elementwise(solve, pair, shape, x, y, trailing=(2,))
    unsolved = np.isnan(result[..., 0]) & ~np.isnan(x) & ~np.isnan(y)
    warn_of(
        np.count_nonzero(unsolved), unsolved.size, "are NaN, as the gradient does not reach them"
    )
    return result
