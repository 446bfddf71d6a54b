"""A quick first guess at a quantile."""

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.arrays import Array, filled, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.roots import Stretch, solve_increasing


def first_guess(part: Part, p: Array, upper: Array) -> Array:
    """Where the saddlepoint's normal score is that of the tail p. It solves for s, not for x."""
    mean, spread = part.bulk
    score = filled(np.where(upper, -1.0, 1.0) * ndtri(p), p)
    guess = mean + score * spread
    low, high = part.facts.domain
    end = np.where(score > 0, high, low)
    rows = np.flatnonzero((abs(score) > 0.3) & (end != 0) & (spread > 0))
    if not rows.size or part.noise:
        return guess
    size = np.minimum(abs(score), 3 + abs(mean) / spread) / spread
    stretch = pick(Stretch(np.minimum(end, 0), np.maximum(end, 0), size), rows)

    def probe(v: Array, active: Array) -> tuple[Array, Array, Array]:
        chosen = rows[active]
        s, rate = pick(stretch, active).at(v)
        level, x, curvature = part.take(chosen).derivatives(s)
        w = np.sign(s) * np.sqrt(2 * (s * x - level))
        adjusted = w + np.clip(np.log(s * np.sqrt(curvature) / w) / w, -abs(w) / 2, abs(w) / 2)
        guess[chosen] = np.where(np.isfinite(x), x, guess[chosen])
        miss = np.sign(s) * np.log(adjusted / score[chosen])
        return (
            miss,
            abs(s) * curvature / w**2 * rate,
            abs(adjusted - score[chosen]) * (1 + abs(w)) < 0.02,
        )

    solve_increasing(probe, np.zeros(rows.size), steps=12)
    return guess
