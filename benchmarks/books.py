"""A million unlike policies: the total's quantile and every policy's share."""

import numpy as np
from scipy import stats

from benchmarks.contest import contest, error_against
from generated import poisson_gamma

POLICIES, YEARS = 1_000_000, 200


def cornish_fisher(rates, shapes, scales):
    """The 99.5% quantile from five cumulants, good to about 1e-11 for so large a book."""
    moments = np.cumprod([(shapes + order) * scales for order in range(5)], axis=0)
    mean, variance, *higher = moments @ rates
    g1, g2, g3 = (cumulant / variance ** (order / 2) for order, cumulant in enumerate(higher, 3))
    z = stats.norm.ppf(0.995)
    terms = [
        z + g1 * (z**2 - 1) / 6,
        g2 * (z**3 - 3 * z) / 24 - g1**2 * (2 * z**3 - 5 * z) / 36,
        g3 * (z**4 - 6 * z**2 + 3) / 120 - g1 * g2 * (z**4 - 5 * z**2 + 2) / 24,
        g1**3 * (12 * z**4 - 53 * z**2 + 17) / 324,
    ]
    return mean + np.sqrt(variance) * sum(terms)


def run():
    rng = np.random.default_rng(0)
    rates, shapes = rng.uniform(0.02, 0.3, POLICIES), rng.uniform(0.5, 3, POLICIES)
    scales = rng.lognormal(7, 0.8, POLICIES)

    def exact():
        book = poisson_gamma.distribution(lambda_=rates, alpha=shapes, theta=scales).sum()
        book.contributions(0.995)
        return book.ppf(0.995)

    def simulated():
        totals = [rng.gamma(rng.poisson(rates) * shapes, scales).sum() for _ in range(YEARS)]
        return np.quantile(totals, 0.995)

    contest(
        "The 99.5% quantile and all contributions of 1e6 policies",
        "1",
        exact,
        {f"{YEARS} years simulated with NumPy": simulated},
        error_against(cornish_fisher(rates, shapes, scales)),
    )
