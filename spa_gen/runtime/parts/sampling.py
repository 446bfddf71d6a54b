"""Drawing totals of parts that have no sampler for a whole total.

The sum of n gammas is one gamma draw, but the sum of n lognormals takes n draws. Those are made in
batches, and each is added to the total that it belongs to.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Generator, Part

MOST_DRAWS, DRAWS_AT_ONCE = 2_000_000_000, 1 << 20
"""A work limit, and the size of a batch: 8 MB an array, and a short wait for Ctrl-C."""


def draw_poisson(rng: np.random.Generator, mean: Array) -> Array:
    huge = mean > 1e18  # NumPy refuses means near 1e19, and these spread by under a billionth.
    return np.where(huge, mean, rng.poisson(np.where(huge, 0, mean)))


def owners_in_batches(copies: Array) -> Iterator[Array]:
    """For each single draw, the flat index of the element of `copies` that it belongs to."""
    ends = np.cumsum(copies.ravel())
    needed = ends[-1] if ends.size else 0
    if needed > MOST_DRAWS:
        raise MethodError(
            f"This sample needs {needed:.3g} single claims, and the limit is {MOST_DRAWS:.0e}. "
            "Draw fewer totals, or use the exact method."
        )
    for start in range(0, int(needed), DRAWS_AT_ONCE):
        yield np.searchsorted(ends, np.arange(start, min(start + DRAWS_AT_ONCE, needed)), "right")


def draw_one_by_one(
    part: Part, rng: Generator, copies: Array, single: Callable[[Any, Generator, int], Array]
) -> Array:
    """Adds up single draws, a bounded number at a time."""
    totals = np.zeros(copies.size)
    for owners in owners_in_batches(copies):
        draws = single(part.take(owners % max(part.rows, 1)), rng, owners.size)
        totals[owners[0] : owners[-1] + 1] += np.bincount(owners - owners[0], draws)
    return totals.reshape(copies.shape)


def draw_until(
    accepts: Callable[[Any, Array], Array], part: Part, rng: Generator, size: int
) -> Array:
    """Draws of the part's one child, each repeated until `accepts(part, draws)` holds."""
    draws, pending = np.zeros(size), np.arange(size)
    while pending.size:
        own = part.take(pending)
        draws[pending] = own.children[0].draw(rng, np.ones(pending.size))
        pending = pending[~accepts(own, draws[pending])]
    return draws
