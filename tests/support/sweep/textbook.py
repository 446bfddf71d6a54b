"""Random models and points, each judged against a series in mpmath."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp
import numpy as np

from tests.support import series
from tests.support.laplace import Unsettled
from tests.support.models import module


class Case(NamedTuple):
    model: str
    parameters: dict
    truth: Callable
    lattice: bool = False
    rtol: float = 1e-10
    deepest: float = 1e-40
    calls: tuple = ("cdf", "sf", "sf", "pdf", "stop_loss", "isf", "ppf")


class Outcome(NamedTuple):
    label: str
    warned: bool
    missed: bool


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_count(rng, largest):
    lam, p = log_uniform(rng, 1e-6 if rng.random() < 0.2 else 0.05, largest), rng.uniform(0.02, 0.9)
    r, m = log_uniform(rng, 0.1, 30), int(rng.integers(1, 40))
    p_nb = max(p, r / (r + largest / 3), 3 / largest)
    choices = [
        ("Poisson(lam)", {"lam": lam}, series.poisson(lam)),
        ("Poisson(lam)", {"lam": lam}, series.poisson(lam)),
        ("NegativeBinomial(n=r, p=p)", {"r": r, "p": p_nb}, series.negative_binomial(r, p_nb)),
        ("Binomial(n=m, p=p)", {"m": m, "p": p}, series.binomial(m, p)),
        ("Logarithmic(p)", {"p": p}, series.logarithmic(p)),
        ("ZeroTruncated(Poisson(lam))", {"lam": lam}, series.zero_modified(series.poisson(lam), 0)),
        (
            "ZeroModified(Poisson(lam), p0=p)",
            {"lam": lam, "p": p},
            series.zero_modified(series.poisson(lam), p),
        ),
        (
            "MixedPoisson(Gamma(shape=r, scale=(1 - p)/p))",
            {"r": r, "p": p_nb},
            series.negative_binomial(r, p_nb),
        ),
        (
            "Compound(Poisson(lam), Bernoulli(p))",
            {"lam": lam, "p": p},
            series.poisson(mp.mpf(lam) * p),
        ),
        ("Poisson(lam*p) + Poisson(lam*(1 - p))", {"lam": lam, "p": p}, series.poisson(lam)),
        (
            "FromPGF((p/(1 - (1 - p)*z))^r, variable=z)",
            {"r": r, "p": p_nb},
            series.negative_binomial(r, p_nb),
        ),
    ]
    return choices[rng.integers(len(choices))]


def random_claim(rng):
    """Text, parameters, the series' term, whether it is a lattice, and the most claims to sum."""
    a, b, g = log_uniform(rng, 0.1, 200), log_uniform(rng, 1e-6, 1e9), rng.uniform(0.1, 0.9)
    c, phi, k = b * log_uniform(rng, 0.1, 10), log_uniform(rng, 0.1, 60), int(rng.integers(1, 9))
    mean = c * float(rng.choice([-1, 1, 1]))
    own_gamma = "FromCGF(-a*log(1 - b*s), variable=s, domain=[-oo, 1/b], support=[0, oo])"
    choices = [
        ("Gamma(shape=a, scale=b)", {"a": a, "b": b}, series.gamma(a, b), False, 500),
        ("Gamma(shape=a, scale=b)", {"a": a, "b": b}, series.gamma(a, b), False, 500),
        (own_gamma, {"a": a, "b": b}, series.gamma(a, b), False, 100),
        (
            "Gamma(shape=a, scale=b) + c",
            {"a": a / 20 + 0.2, "b": b, "c": c},
            series.gamma(a / 20 + 0.2, b, c),
            False,
            100,
        ),
        (
            "InverseGaussian(mean=b, shape=c)",
            {"b": b, "c": a * b},
            series.inverse_gaussian(b, a * b),
            False,
            500,
        ),
        ("Normal(mean=c, sd=b)", {"b": b, "c": mean}, series.normal(mean, b), False, 500),
        (
            "Poisson(phi)",
            {"phi": phi},
            series.lattice(lambda n: series.poisson(n * mp.mpf(phi)), phi),
            True,
            5,
        ),
        (
            "Binomial(n=k, p=g)",
            {"k": k, "g": g},
            series.lattice(lambda n: series.binomial(n * k, g), k * mp.mpf(g)),
            True,
            20,
        ),
        (
            "Geometric(p=g, start=0)",
            {"g": g},
            series.lattice(lambda n: series.negative_binomial(n, g), 1 / mp.mpf(g) - 1),
            True,
            10,
        ),
    ]
    return choices[rng.integers(len(choices))]


def light_case(rng):
    claim, claim_parameters, term, lattice, largest = random_claim(rng)
    count, parameters, masses = random_count(rng, largest)
    parameters |= claim_parameters
    claim_mean = abs(module(claim).distribution(**claim_parameters).mean())
    count_mean = (
        module(count)
        .distribution(**{k: v for k, v in parameters.items() if k not in claim_parameters})
        .mean()
    )

    def truth(call, x):
        # Start where the terms are large: between the usual count and the one that x implies.
        centre = (
            int(min(count_mean, abs(x) / claim_mean))
            if call in ("cdf", "pdf", "pmf") and x > 0
            else int(count_mean)
        )
        return series.compound(masses, term, call, x, min(centre, parameters.get("m", centre)))

    return Case(f"Compound({count}, {claim})", parameters, truth, lattice)


def judge(case, rng):
    """One random call of the case."""
    dist = module(case.model).distribution(**case.parameters)
    call = str(rng.choice(case.calls)).replace("pdf", "pmf" if case.lattice else "pdf")
    q = log_uniform(rng, case.deepest, 0.01) if rng.random() < 0.4 else rng.uniform(0.01, 0.99)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        upper = call in ("sf", "isf", "stop_loss") or call in ("pdf", "pmf") and rng.random() < 0.5
        x, x_error = (dist.isf if upper else dist.ppf)(q, full_output=True)
        if call not in ("ppf", "isf"):
            caught.clear()
            x = float(x) * (1 if case.lattice else 1 + 1e-6) or (
                0 if case.lattice else float(dist.std()) * log_uniform(rng, 1e-9, 1)
            )
            value, error = getattr(dist, call)(x, full_output=True)
    label = f"{case.model} {case.parameters} {call}({q if call in ('ppf', 'isf') else x!r})"
    if call in ("ppf", "isf"):
        reach = 0.5 if case.lattice else max(case.rtol * abs(x), x_error, 1e-300)
        tail, sign = ("sf", -1) if upper else ("cdf", 1)
        before = x - reach <= dist.support()[0] or sign * (case.truth(tail, x - reach) - q) <= 0
        good = before and sign * (case.truth(tail, x if case.lattice else x + reach) - q) >= 0
        return Outcome(f"{label} = {x!r}", bool(caught), not good)
    truth = case.truth(call, x)
    # Where roundings of the inputs move the answer by more, the error estimate is the tolerance.
    allowed = max(case.rtol * abs(truth), min(error, 1e-7 * abs(truth)), 1e-305)
    return Outcome(
        f"{label} = {value!r} +- {error:.1e}, not {mp.nstr(truth, 17)}",
        bool(caught),
        not abs(value - truth) <= allowed,
    )


def outcome_of(seed, make_case=light_case):
    """None where the independent route cannot vouch for its own digits."""
    rng = np.random.default_rng(seed)
    try:
        return judge(make_case(rng), rng)
    except Unsettled:
        return None
