"""Random numbers, and draws by inversion for the parts that have no sampler.

The quantile at a uniform random level is a draw from the distribution. That is slow, but needs only
the transform.
"""

from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.parts import X, marginal
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.sampling import draw_one_by_one

_MOST_CLAIMS, _MOST_SECTIONS = 20_000_000, 500
"""Work limits for pairs. Each distinct value of X needs a conditional distribution of its own."""


class _Generator(Generator):
    def by_inversion(self, part: Part, copies: Array) -> Array:
        if part.structure.is_pair:
            return _draw_pairs(part, self, copies)
        return draw_one_by_one(part, self, copies, _invert_uniforms)


def generator_from(rng: Any, random_state: Any) -> Generator:
    if rng is not None and random_state is not None:
        raise MethodError("Give rng= or random_state=, not both.")
    seed = random_state if rng is None else rng
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31, size=4)
    try:
        return _Generator(np.random.default_rng(seed).bit_generator)
    except (TypeError, ValueError):
        raise MethodError(
            f"rng must be a whole number from 0 or a NumPy generator, not {seed!r}."
        ) from None


def _invert_uniforms(part: Part, rng: Generator, size: int) -> Array:
    """One draw for each row. The tolerance is far below what any sample could detect."""
    uniforms = np.maximum(rng.random(size), 2.0**-54)  # In place of 0: half the uniforms' step.
    return answer(part, (size,) if part.rows else (), Exact(1e-7), Query("ppf"), uniforms).value


def _draw_pairs(pair: Part, rng: Generator, copies: Array) -> Array:
    """For each element of `copies`, the total of that many pairs: X first, then Y given it."""
    if copies.sum() > _MOST_CLAIMS:
        raise _too_many(f"{copies.sum():.3g} single claims")
    owners = np.repeat(np.arange(copies.size), copies.ravel().astype(int))
    if not owners.size:
        return np.zeros((2, *copies.shape))
    each = pair.take(owners % max(pair.rows, 1))
    x = _invert_uniforms(marginal(each, X), rng, owners.size)
    if (sections := np.unique(x).size) > _MOST_SECTIONS:
        raise _too_many(f"{sections:,} conditional distributions")
    y = Given.of(each, x).draw(rng, np.ones(x.size))
    totals = [np.bincount(owners, part, copies.size) for part in (x, y)]
    return np.reshape(totals, (2, *copies.shape))


def _too_many(needed: str) -> MethodError:
    return MethodError(
        f"This sample of a pair from FromCGF needs {needed}, which is too many. "
        "Draw fewer, or declare the pair with Joint and Shared."
    )
