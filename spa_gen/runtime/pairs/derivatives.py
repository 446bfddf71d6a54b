"""The first and second derivatives of a pair's CGF.

They come from the emitted kernel if there is one. Otherwise Taylor series are passed through the
model along t, along s and along a diagonal, which gives the mixed derivative.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.pairs.parts import X, Y, marginal, shared_parts
from spa_gen.runtime.parts.base import Part, kernels_of
from spa_gen.runtime.parts.combinators import Compound

_ZERO = np.float64(0)


class Derivatives(NamedTuple):
    """K, its gradient and its Hessian."""

    level: Array
    t: Array
    s: Array
    tt: Array
    ts: Array
    ss: Array


def derivatives_of(pair: Part, t: Array, s: Array) -> Derivatives:
    """From the emitted kernel, and from the tree wherever that leaves the float range."""
    like = np.empty(np.broadcast_shapes(np.shape(t), np.shape(s), (pair.rows or 1,)))
    if kernels_of(pair) is None:
        return Derivatives(*np.broadcast_arrays(*_from_series(pair, t, s), like)[:-1])
    found = np.broadcast_arrays(*kernels_of(pair).derivatives(t, s), like)[:-1]
    if (rows := np.flatnonzero(~np.isfinite(sum(found)))).size:
        here = (np.broadcast_to(each, like.shape)[rows] for each in (t, s))
        mended = np.array(found, np.result_type(t, s, float))
        for whole, values in zip(mended, _from_series(pair.take(rows), *here), strict=True):
            whole[rows] = values
        return Derivatives(*mended)
    return Derivatives(*found)


def _from_series(pair: Part, t: Array, s: Array) -> Derivatives:
    in_t, in_s = Series.variable(t, 2), Series.variable(s, 2)
    level, by_t, half_tt = in_t.like(pair.cgf((in_t, s))).terms
    _, by_s, half_ss = in_s.like(pair.cgf((t, in_s))).terms
    # Steps of like effect in t and s keep the mixed term's digits.
    ratio = np.sqrt(abs(np.divide(half_tt, half_ss)))
    ratio = np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1.0)
    both = pair.cgf((in_t, Series.variable(s, 2, ratio))).terms[2]
    mixed = (both - half_tt) / ratio - half_ss * ratio
    return Derivatives(level, by_t, by_s, 2 * half_tt, mixed, 2 * half_ss)


def covariance(pair: Part) -> Array:
    """Infinite where a mean is, or the variance of an amount or a count that both parts share."""

    def tail_index(part: Part) -> Array:
        return np.minimum(*part.facts.tail_index)

    indices = [tail_index(marginal(pair, axis)) for axis in (X, Y)]
    counts = [
        part.count for part in pair.walk() if type(part) is Compound and part.structure.is_pair
    ]
    infinite = np.minimum(*indices) <= 1
    for part in shared_parts(pair) + counts:
        infinite = infinite | (tail_index(part) <= 2) & (np.maximum(*indices) <= 2)
    return np.where(infinite, np.inf, derivatives_of(pair, _ZERO, _ZERO).ts)


def require_spread(pair: Part) -> None:
    """Refuses a pair whose second part is a straight-line function of the first."""
    k = derivatives_of(pair, _ZERO, _ZERO)
    correlation = k.ts / np.sqrt(k.tt) / np.sqrt(k.ss)
    if np.any(abs(abs(correlation) - 1) < 5e-14):  # A margin of some 200 roundings.
        raise ParameterError(
            "This pair is degenerate: each part fixes the other, as with Shared(X) alone, so it "
            "has no joint density and no conditional distribution. Add a Joint(...) to it, or "
            "use marginal(0)."
        )
