"""A pair's kernels as users call them."""

from typing import Any

import numpy as np

from spa_gen.runtime.modules.kernel_calls import elementwise, numbers_from
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.numerics.reporting import report
from spa_gen.runtime.pairs.derivatives import derivatives_of, require_spread
from spa_gen.runtime.pairs.saddle import find_pair_saddle
from spa_gen.runtime.parts.base import Part


def derivative_at(pair: Part, shape: tuple[int, ...], order: int, *point: Any) -> Array:
    def evaluate(here: Part, t: Array, s: Array) -> Array:
        outside = (t.imag == 0) & (s.imag == 0) & ~here.is_finite_at((t.real, s.real))
        value = np.where(outside, np.nan if order else np.inf, _derivative(here, order, t, s))
        return np.moveaxis(np.where(np.isnan(t) | np.isnan(s), np.nan, value), -1, 0)

    return elementwise(evaluate, pair, shape, *map(numbers_from, point), trailing=(2,) * order)


def _derivative(pair: Part, order: int, t: Array, s: Array) -> Array:
    if order == 0:
        return pair.cgf((t, s))
    k = derivatives_of(pair, t, s)
    return np.array([k.t, k.s] if order == 1 else [[k.tt, k.ts], [k.ts, k.ss]])


def saddlepoint_at(pair: Part, shape: tuple[int, ...], *point: Any) -> Array:
    def solve(here: Part, x: Array, y: Array) -> Array:
        require_spread(here)
        return np.stack(find_pair_saddle(here, x, y)[:2], axis=-1)

    x, y = map(real_array, point)
    result = elementwise(solve, pair, shape, x, y, trailing=(2,))
    unsolved = np.isnan(result[..., 0]) & ~np.isnan(x) & ~np.isnan(y)
    report(Answer(unsolved, poor=unsolved), "are NaN, as the gradient does not reach them")
    return result
