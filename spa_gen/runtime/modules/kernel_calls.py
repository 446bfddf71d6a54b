"""The kernels as users call them: broadcast, in blocks, and guarded by the domain."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.methods.query import flat_block, rows_in
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.numerics.reporting import warn_of
from spa_gen.runtime.parts.base import Part, derivatives_at
from spa_gen.runtime.parts.saddle import find_saddle

_BLOCK = 1 << 15


def elementwise(
    function: Callable[..., Array],
    part: Part,
    shape: tuple[int, ...],
    *points: Array,
    trailing: tuple[int, ...] = (),
) -> Array:
    """`function(part, *points)` over the broadcast rows and points."""
    full = np.broadcast_shapes(shape, *(point.shape for point in points))
    result = np.empty((prod(full), *trailing), np.result_type(*points))

    def work(start: int) -> None:
        block = slice(start, start + _BLOCK)
        result[block] = function(
            rows_in(part, shape, full, block), *(flat_block(p, full, block) for p in points)
        )

    with call_of_size(len(result)):
        map_blocks(work, range(0, len(result), _BLOCK))
    return result.reshape(full + trailing)[()]


def numbers_from(point: Any) -> Array:
    return np.asarray(point, complex) if np.iscomplexobj(point) else real_array(point)


def derivative_at(part: Part, shape: tuple[int, ...], order: int, point: Any) -> Array:
    def evaluate(here: Part, s: Array) -> Array:
        value = derivatives_at(here, s)[order] if order else here.cgf(s)
        low, high = here.facts.domain
        outside = (s.real < low) | (s.real > high)
        if not here.structure.is_analytic:  # Quadrature has no continuation past the domain.
            value = np.where(outside, np.nan, value)
            for end, index in zip((low, high), here.facts.tail_index, strict=True):
                value = np.where((s == 0) & (end == 0) & (index <= order), np.inf, value)
        outside = (s.imag == 0) & (outside | np.isnan(value) & ((s == low) | (s == high)))
        return np.where(np.isnan(s), np.nan, np.where(outside, np.nan if order else np.inf, value))

    return elementwise(evaluate, part, shape, numbers_from(point))


def saddlepoint_at(part: Part, shape: tuple[int, ...], point: Any) -> Array:
    unsolved: list[int] = []

    def solve(here: Part, x: Array) -> Array:
        support, (left, right) = here.facts.support, here.facts.domain
        s = np.where(x == support.low, left, np.where(x == support.high, right, np.nan))
        if (rows := np.flatnonzero((x > support.low) & (x < support.high))).size:
            s[rows] = find_saddle(here.take(rows), x[rows]).s
            unsolved.append(int(np.isnan(s[rows]).sum()))
        return s

    result = elementwise(solve, part, shape, real_array(point))
    warn_of(sum(unsolved), np.size(result), "are NaN, as K' does not reach them within its domain")
    return result
