"""Tweedie with a different mean on every row, and a fit."""

import numpy as np
from scipy import optimize
from statsmodels.genmod.families import Tweedie
from tweedie import tweedie as peer

from benchmarks.contest import contest, error_against
from generated import tweedie
from tests.support import series

ROWS, CHECKED = 100_000, 25


def true_values(call, y, mu, phi):
    def one(at, mean, phi):
        rate = 2 * np.sqrt(mean) / phi
        claims = series.gamma(1, mean / rate)
        return series.compound(series.poisson(rate), claims, call if at else "cdf", at, int(rate))

    return np.array([one(*row) for row in zip(y[:CHECKED], mu, phi + 0 * mu, strict=False)], float)


def rows(claims, cdf_target, density_target):
    phi, mu = 2 / claims, np.random.default_rng(0).uniform(0.5, 1.5, ROWS)
    y, few = tweedie.distribution(mu=mu, phi=phi, p=1.5).rvs(rng=1), slice(ROWS // 10)
    contest(
        f"Tweedie cdf, 1e5 rows of about {claims} claims (the peer is scaled up from 1e4 rows)",
        cdf_target,
        lambda: tweedie.distribution(mu=mu, phi=phi, p=1.5).cdf(y),
        {"tweedie": lambda: peer.cdf(y[few], p=1.5, mu=mu[few], phi=phi)},
        error_against(true_values("cdf", y, mu, phi), slice(CHECKED)),
        peer_share=0.1,
    )
    log_density(f"about {claims} claims", density_target, y, mu, phi)


def log_density(kind, target, y, mu, phi):
    contest(
        f"Tweedie log density, 1e5 rows of {kind}",
        target,
        lambda: tweedie.distribution(mu=mu, phi=phi, p=1.5).loglik(y),
        {
            "tweedie": lambda: peer.logpdf(y, p=1.5, mu=mu, phi=phi),
            "statsmodels": lambda: Tweedie(var_power=1.5).loglike_obs(y, mu, var_weights=1 / phi),
        },
        error_against(np.log(true_values("pdf", y, mu, phi)), slice(CHECKED), relative=False),
    )


def own_dispersions():
    mu, phi = np.random.default_rng(0).uniform(0.5, 1.5, (2, ROWS))
    y = tweedie.distribution(mu=mu, phi=phi, p=1.5).rvs(rng=1)
    log_density("about 2 claims, each with its own dispersion", "1.5 against both", y, mu, phi)


def fit():
    y = tweedie.distribution(mu=2, phi=1.6, p=1.4).rvs(30_000, rng=2)

    def by_minimize():
        def cost(at):
            return -peer.logpdf(y, mu=at[0], phi=at[1], p=at[2]).mean()

        bounds = [(0.01, None), (0.01, None), (1.05, 1.95)]
        return optimize.minimize(cost, [1, 1, 1.5], method="L-BFGS-B", bounds=bounds).x

    contest(
        "Tweedie fit to 30,000 rows (the error is that of the mean, whose estimate is the average)",
        "2",
        lambda: list(tweedie.fit(y).parameters.values()),
        {"L-BFGS-B on tweedie's logpdf": by_minimize},
        error_against(y.mean(), 0),
    )


def run():
    rows(2, "5", "above 1 against both")
    own_dispersions()
    rows(100, "150", "0.5 against the faster")
    fit()
