"""A quick first guess at a quantile."""

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.arrays import Array, filled, pick
from spa_gen.runtime.exact.single_claim import unwrapped
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.density import Density
from spa_gen.runtime.roots import Stretch, solve_increasing


def first_guess(part: Part, p: Array, upper: Array) -> Array:
    """Where the saddlepoint's normal score is that of the tail p. It solves for s, not for x."""
    mean, spread = part.bulk
    score = filled(np.where(upper, -1.0, 1.0) * ndtri(p), p)
    guess = mean + score * spread
    low, high = part.facts.domain
    end = np.where(score > 0, high, low)
    rows = np.flatnonzero((abs(score) > 0.3) & (end != 0) & (spread > 0))
    if part.noise:
        return np.where(upper, _by_largest_claim(part, p, guess), guess)
    if not rows.size:
        return guess
    size = np.minimum(abs(score), 3 + abs(mean) / spread) / spread
    stretch = pick(Stretch(np.minimum(end, 0), np.maximum(end, 0), size), rows)

    def probe(v: Array, active: Array) -> tuple[Array, Array, Array]:
        chosen = rows[active]
        s, rate = pick(stretch, active).at(v)
        level, x, curvature = part.take(chosen).derivatives(s)
        w = np.sign(s) * np.sqrt(2 * (s * x - level))
        adjusted = w + np.clip(np.log(s * np.sqrt(curvature) / w) / w, -abs(w) / 2, abs(w) / 2)
        close = abs(adjusted - score[chosen]) * (1 + abs(w)) < 0.02
        # Where an atom dominates the score never gets there, and x runs into the edge.
        guess[chosen] = np.where(close & np.isfinite(x), x, guess[chosen])
        miss = np.sign(s) * np.log(adjusted / score[chosen])
        return miss, abs(s) * curvature / w**2 * rate, close

    solve_increasing(probe, np.zeros(rows.size), steps=16)
    return guess


def _by_largest_claim(part: Part, p: Array, otherwise: Array) -> Array:
    """A heavy upper tail is mostly one large claim on top of the usual total."""
    if not isinstance(part, Compound) or part.rows or part.facts.domain[1] > 0:
        return otherwise
    claim, scale, shift = unwrapped(part.claim)
    if not (isinstance(claim, Density) and scale > 0):
        return otherwise
    masses, count = claim.transform.masses, part.count.bulk[0]
    above = np.cumsum(masses.weights[::-1])[::-1] - masses.weights / 2
    index = np.minimum(np.searchsorted(-above, -p / count), masses.values.size - 1)
    usual = np.cumsum(masses.weights * masses.values)[index]
    guess = scale * (masses.values[index] + count * usual) + count * shift
    return (
        guess
        if part.facts.tail_index[1] <= 2
        else np.where(p < 0.02, np.maximum(guess, otherwise), otherwise)
    )
