"""Conditional tails of bivariate_gamma: Skovgaard's formula, and the exact value."""

import numpy as np
from scipy import optimize, special, stats

from benchmarks.contest import contest, error_against
from generated import bivariate_gamma

RATE, FIRST, SECOND = 4.0, 2.0, 4.0
"""The spec's defaults: the count's rate, and the scales of its two exponential parts."""
LOOPED = 500


def derivatives(t, s):
    a, b = FIRST / (1 - FIRST * t), SECOND / (1 - SECOND * s)
    z = RATE * a * b / (FIRST * SECOND)
    mean = -z / np.expm1(-z)
    variance = mean * (1 + z - mean)
    hessian = variance * np.outer([a, b], [a, b]) + mean * np.diag([a * a, b * b])
    return np.log(np.expm1(z) / np.expm1(RATE)), mean * np.array([a, b]), hessian


def skovgaard_by_root(x, y):
    t0 = optimize.root(lambda t: derivatives(t[0], 0.0)[1][:1] - x, [0.0]).x[0]
    t, s = optimize.root(lambda point: derivatives(*point)[1] - (x, y), [t0, 0.0]).x
    (base, _, curvature), (level, _, hessian) = derivatives(t0, 0.0), derivatives(t, s)
    w = np.sign(s) * np.sqrt(2 * (base - t0 * x - level + t * x + s * y))
    u = s * np.sqrt(np.linalg.det(hessian) / curvature[0, 0])
    return special.ndtr(-w) + np.exp(-w * w / 2) / np.sqrt(2 * np.pi) * (1 / u - 1 / w)


def by_simulation(x, y):
    rng = np.random.default_rng(0)
    counts = rng.poisson(RATE, 1_000_000)
    first, second = rng.gamma(counts, FIRST), rng.gamma(counts, SECOND)
    return np.mean(second[abs(first - x) < 0.1] > y)


def true_tail(x, y):
    counts = np.arange(1, 60)
    weights = stats.poisson.pmf(counts, RATE) * stats.gamma.pdf(x, counts, scale=FIRST)
    return stats.gamma.sf(np.asarray(y)[..., None], counts, scale=SECOND) @ weights / weights.sum()


def run():
    y = np.random.default_rng(0).uniform(6, 30, 100_000)
    contest(
        f"1e5 Skovgaard tails (the loop is scaled from {LOOPED}; errors are the formula's)",
        "100",
        lambda: bivariate_gamma.distribution().given(x=7.5).sf(y, method="saddlepoint"),
        {"a loop over optimize.root": lambda: [skovgaard_by_root(7.5, at) for at in y[:LOOPED]]},
        error_against(true_tail(7.5, y[:LOOPED]), slice(LOOPED)),
        peer_share=LOOPED / y.size,
    )
    contest(
        "One exact conditional tail",
        "above 1",
        lambda: bivariate_gamma.distribution().given(x=7.5).sf(16),
        {"1e6 simulated totals": lambda: by_simulation(7.5, 16)},
        error_against(true_tail(7.5, 16)),
    )
