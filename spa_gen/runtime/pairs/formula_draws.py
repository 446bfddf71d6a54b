"""Drawing from a pair that is known only by its CGF."""

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.arrays import Array
from spa_gen.runtime.exact.draws import invert_uniforms
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.parts import X, marginal
from spa_gen.runtime.parts.base import Generator, Part

_MOST_CLAIMS = 20_000_000
_MOST_SECTIONS = 500


def draw_totals(pair: Part, rng: Generator, copies: Array) -> Array:
    """For each element of `copies`, the total of that many pairs: X first, then Y given it."""
    if copies.sum() > _MOST_CLAIMS:
        raise _too_many(f"{copies.sum():.3g} single claims")
    owners = np.repeat(np.arange(copies.size), copies.ravel().astype(int))
    if not owners.size:
        return np.zeros((2, *copies.shape))
    each = pair.take(owners % max(pair.rows, 1))
    x = invert_uniforms(marginal(each, X), rng, owners.size)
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
