"""Claim families: each one's text, and what NumPy needs to stand in for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special


class Family(NamedTuple):
    """Its two parameters are called a and b, and its functions take them last."""

    name: str
    text: str
    like_lognormal: Callable
    """Parameters of roughly the size and spread of a lognormal's mu and sigma."""
    limited_mean: Callable
    """E min(X, u)."""
    draw: Callable


def _lognormal(u, mu, sigma):
    score = (np.log(np.maximum(u, 1e-300)) - mu) / sigma
    return u * special.ndtr(-score) + special.ndtr(score - sigma) * np.exp(mu + sigma * sigma / 2)


def _lomax(u, shape, scale):
    return scale / (1 - shape) * np.expm1((1 - shape) * np.log1p(u / scale))


def _weibull(u, shape, scale):
    return scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, (u / scale) ** shape)


def _gamma(u, shape, scale):
    """The cdfs at shapes one apart differ by a density, which saves an incomplete gamma call."""
    x = u / scale
    below = special.gammainc(shape + 1, x)
    density = np.exp(special.xlogy(shape, x) - x - special.gammaln(shape + 1))
    return shape * scale * below + u * (1 - below - density)


def beta_limited_mean(u, a, b):
    """For a beta on 0 to 1."""
    u = np.minimum(u, 1)
    return a / (a + b) * special.betainc(a + 1, b, u) + u * special.betainc(b, a, 1 - u)


LOGNORMAL = Family(
    "lognormal",
    "Lognormal(mu=a, sigma=b)",
    lambda mu, sigma: (mu, sigma),
    _lognormal,
    lambda rng, mu, sigma: rng.lognormal(mu, sigma),
)
LOMAX = Family(
    "Lomax",
    "Lomax(shape=a, scale=b)",
    lambda mu, sigma: (1 + 2 / sigma, 3 * np.exp(mu)),
    _lomax,
    lambda rng, shape, scale: scale * rng.pareto(shape),
)
WEIBULL = Family(
    "Weibull",
    "Weibull(shape=a, scale=b)",
    lambda mu, sigma: (0.9 / sigma, 2 * np.exp(mu)),
    _weibull,
    lambda rng, shape, scale: scale * rng.weibull(shape),
)
GAMMA = Family(
    "gamma",
    "Gamma(shape=a, scale=b)",
    lambda mu, sigma: (sigma**-2, 3 * sigma**2 * np.exp(mu)),
    _gamma,
    lambda rng, shape, scale: rng.gamma(shape, scale),
)
