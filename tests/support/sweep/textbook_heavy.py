"""Random cases for the claims that have no closed-form CGF."""

import math
from functools import partial

import numpy as np

from tests.support import laplace, series
from tests.support.sweep.textbook import Case, log_uniform

_CALLS = ("cdf", "sf", "sf", "pdf", "isf")


def analytic_claims(a):
    """By model: the density at the scale 1, and where it starts. `a` is a shape from 0.6 to 3."""
    sigma, xi, k = 0.2 + 0.8 * a, 1 / (2 * a), a / 2
    return {
        "Lognormal(mu=log(b), sigma=0.2 + 0.8*a)": (
            lambda y: np.exp(-(np.log(y) ** 2) / (2 * sigma**2)) / (y * sigma * np.sqrt(2 * np.pi)),
            0,
        ),
        "Lomax(shape=a, scale=b)": (lambda y: a * (1 + y) ** (-a - 1), 0),
        "Pareto(shape=a, minimum=b)": (lambda y: a * (1 + y) ** (-a - 1), 1),
        "GeneralizedPareto(shape=1/(2*a), scale=b)": (lambda y: (1 + xi * y) ** (-1 / xi - 1), 0),
        "Weibull(shape=a/2, scale=b)": (lambda y: k * y ** (k - 1) * np.exp(-(y**k)), 0),
        "Burr(c=a, d=1.5, scale=b)": (lambda y: 1.5 * a * y ** (a - 1) / (1 + y**a) ** 2.5, 0),
        "LogLogistic(shape=a, scale=b)": (lambda y: a * y ** (a - 1) / (1 + y**a) ** 2, 0),
        "InverseGamma(shape=a, scale=b)": (
            lambda y: y ** (-a - 1) * np.exp(-1 / y) / math.gamma(a),
            0,
        ),
    }


def _by_transform(rng):
    a, b, lam = rng.uniform(0.6, 3), log_uniform(rng, 1e-3, 1e6), log_uniform(rng, 0.01, 1e4)
    claim, (density, start) = list(analytic_claims(a).items())[rng.integers(8)]
    count, deficit = [
        ("Poisson(lam)", lambda d: -np.expm1(-lam * d)),
        (
            "NegativeBinomial(n=2, mean=lam)",
            lambda d: lam * d * (1 + lam * d / 4) / (1 + lam * d / 2) ** 2,
        ),
    ][rng.integers(2)]

    def truth(call, x):
        return laplace.compound(deficit, density, call, x / b, start) / (b if call == "pdf" else 1)

    parameters = {"lam": lam, "a": a, "b": b}
    return Case(f"Compound({count}, {claim})", parameters, truth, False, 1e-6, 1e-8, _CALLS)


def _by_series(rng):
    a, b = log_uniform(rng, 0.3, 8), log_uniform(rng, 1e-3, 1e6)
    own_gamma = "FromDensity(x^2*exp(-x/b)/(2*b^3), variable=x, support=[0, oo])"
    claim, parameters, term, largest, deepest = [
        ("InverseGamma(shape=0.5, scale=b)", {"b": b}, series.levy(b), 1000, 1e-8),
        (own_gamma, {"b": b}, series.gamma(3, b), 300, 1e-8),
        ("Uniform(low=0, high=b)", {"b": b}, series.uniform(b), 20, 1e-15),
        ("Layer(Exponential(scale=1), limit=a)", {"a": a}, series.limited_exponential(a), 4, 1e-15),
    ][rng.integers(4)]
    lam = log_uniform(rng, 0.01, largest)
    truth = partial(series.compound, series.poisson(lam), term, centre=int(lam))
    model, calls = f"Compound(Poisson(lam), {claim})", (*_CALLS, "ppf")
    return Case(model, parameters | {"lam": lam}, truth, False, 1e-6, deepest, calls)


def heavy_case(rng):
    return _by_transform(rng) if rng.random() < 0.6 else _by_series(rng)
