"""Exact tails at many points, for one set of parameters."""

import numpy as np
from scipy import special, stats

from benchmarks.contest import contest, error_against
from generated import poisson_binomial, poisson_gamma
from tests.support import series


def by_panjer(rate, claim, last):
    """The cdf from 0 to `last`. The masses start at 1, and are rescaled before they overflow."""
    size = claim.size - 1
    weights, masses = (rate * np.arange(size + 1) * claim)[:0:-1].copy(), np.zeros(size + last + 1)
    masses[size], log_scale = 1.0, rate * (claim[0] - 1)
    for k in range(1, last + 1):
        masses[size + k] = mass = weights.dot(masses[k : k + size]) / k
        if mass > 1e250:
            masses[: size + k + 1] *= 1e-250
            log_scale += 250 * np.log(10)
    return np.cumsum(masses[size:]) * np.exp(log_scale)


def run():
    x = np.random.default_rng(0).uniform(6e4, 1.6e5, 1_000_000)
    scaled = x / 1500
    count, claims = series.poisson(100), series.gamma(2, 500)
    truth = [float(series.compound(count, claims, "cdf", at, 100)) for at in x[:30]]
    contest(
        "Exact cdf, poisson_gamma, 1e6 points (gammainc gives the two-moment gamma)",
        "1",
        lambda: poisson_gamma.distribution(lambda_=100, alpha=2, theta=500).cdf(x),
        {"one gammainc call": lambda: special.gammainc(1e5 / 1500, scaled)},
        error_against(truth, slice(30)),
    )

    last = int(poisson_binomial.distribution(lambda_=10_000, n=10, p=0.3).ppf(0.9999))
    counts, checked = np.arange(5000, 12_000)[:, None], np.arange(22_000, last, 500)
    truth = stats.poisson.pmf(counts[:, 0], 10_000) @ stats.binom.cdf(checked, 10 * counts, 0.3)
    claim = stats.binom.pmf(np.arange(11), 10, 0.3)
    contest(
        f"Exact lattice cdf at all {last + 1:,} points, Poisson(10000) with Binomial(n=10, p=0.3)",
        "5",
        lambda: poisson_binomial.distribution(lambda_=10_000, n=10, p=0.3).cdf(np.arange(last + 1)),
        {"Panjer's recursion": lambda: by_panjer(10_000, claim, last)},
        error_against(truth, checked),
    )
