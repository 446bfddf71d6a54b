"""A quick first guess at a quantile, from the saddlepoint approximation.

A poor guess costs only more steps of the exact search. So the thresholds here are loose, and were
found by trial.
"""

import numpy as np
from scipy.special import ndtri

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.numerics.arrays import Array, filled
from spa_gen.runtime.numerics.kernels import select
from spa_gen.runtime.numerics.roots import Stretch, solve_increasing
from spa_gen.runtime.parts.base import Part, derivatives_at


def first_guess(part: Part, p: Array, upper: Array) -> Array:
    """Where the saddlepoint's normal score is that of the tail p. It solves for s, not for x."""
    mean, spread = part.bulk
    score = filled(np.where(upper, -1.0, 1.0) * ndtri(p), p)
    if not part.structure.is_analytic:
        return mean + score * spread
    return run(_by_saddlepoint, p.size, part, score, mean, spread)[0]


def _by_saddlepoint(part: Part, score: Array, mean: Array, spread: Array) -> tuple[Array]:
    """Solves Barndorff-Nielsen's r* = score, or else gives the normal approximation."""
    low, high = part.facts.domain
    end = select(score > 0, high, low)
    # Near the median r* is 0 / 0, and the normal is close enough.
    is_normal_enough = ~((abs(score) > 0.3) & (end != 0) & (spread > 0))
    size = np.minimum(abs(score), 3 + abs(mean) / spread) / spread
    stretch = Stretch(np.minimum(end, 0), np.maximum(end, 0), size)

    def probe(v: Array) -> tuple[Array, ...]:
        s, rate = stretch.at(v)
        level, x, curvature = derivatives_at(part, s)
        w = np.sign(s) * np.sqrt(2 * (s * x - level))
        correction = np.log(s * np.sqrt(curvature) / w) / w
        adjusted = w + np.minimum(np.maximum(correction, -abs(w) / 2), abs(w) / 2)
        close = abs(adjusted - score) * (1 + abs(w)) < 0.02  # The tail is then within about 2%.
        miss, rise = np.sign(s) * np.log(adjusted / score), abs(s) * curvature / w**2 * rate
        # Where an atom dominates the score never gets there, and x runs into the edge.
        return miss, rise, close | is_normal_enough, select(close, x, np.nan)

    (x,) = solve_increasing(probe, 1, steps=16)
    return (select(np.isfinite(x) & ~is_normal_enough, x, mean + score * spread),)
