"""Closed-form models with their own parameters on every row, beside plain NumPy.

The first three have targets. The others are their neighbours, which show that no shape is special.
"""

from math import comb

import numpy as np
from scipy import special

import spa_gen as sg
from benchmarks.contest import contest, error_against

ROWS = 100_000


def by_euler(transform, x, damping=21.0, plain=25, averaged=15):
    """The cdf from a Laplace transform, by Abate and Whitt's Euler summation, good to 1e-8."""
    partial, total = 0.0, 0.0
    for k in range(plain + averaged + 1):
        z = (damping / 2 + 1j * np.pi * k) / x
        partial = partial + (-1) ** k * (0.5 if k == 0 else 1) * (transform(z) / z).real
        if k >= plain:
            total = total + comb(averaged, k - plain) / 2**averaged * partial
    return total * np.exp(damping / 2) / x


def drawn(**ranges):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*ends, ROWS) for name, ends in ranges.items()}


def compare(title, target, text, values, call, x, peer, baseline):
    module = sg.build(text)
    contest(
        f"{title}, 1e5 rows (errors against the peer, absolute for a cdf)",
        target,
        lambda: getattr(module.distribution(**values), call)(x),
        {peer: baseline},
        error_against(baseline(), relative=call != "cdf"),
    )


def cdf_rows(title, text, transform, target="none", **ranges):
    values = drawn(**ranges, share=(0.35, 2.1))
    share = values.pop("share")
    x = share * sg.build(text).distribution(**values).mean()

    def baseline():
        return by_euler(lambda z: transform(z, **values), x)

    compare(f"cdf, {title}", target, text, values, "cdf", x, "Euler summation", baseline)


def jump_rows():
    text = "Normal(mean=0, sd=v) + Compound(Poisson(c), Normal(mean=a, sd=b))"
    values = drawn(v=(0.5, 1), c=(0.1, 10), a=(-1, 1), b=(0.5, 2))
    v, c, a, b = values.values()
    x = sg.build(text).distribution(**values).rvs(rng=1)

    def over_jumps():
        density, chance = np.zeros(ROWS), np.exp(-c)
        for jumps in range(70):
            twice = 2 * (v * v + jumps * b * b)
            density += chance * np.exp(-((x - jumps * a) ** 2) / twice) / np.sqrt(np.pi * twice)
            chance = chance * (c / (jumps + 1))
        return density

    compare("Density, Merton's jump-diffusion", "1", text, values, "pdf", x, "70 terms", over_jumps)


def count_rows():
    text, values = "Compound(Poisson(c), Poisson(a))", drawn(c=(1, 50), a=(0.5, 4))
    c, a = values.values()
    k = sg.build(text).distribution(**values).rvs(rng=1) + 1

    def over_clusters():
        front, each = k * np.log(a) - special.gammaln(k + 1) - c, np.log(c) - a
        logs = (front + n * each + k * np.log(n) - special.gammaln(n + 1) for n in range(1, 150))
        return sum(map(np.exp, logs))

    compare("Mass, Neyman A", "1", text, values, "pmf", k, "149 terms", over_clusters)


def run():
    cdf_rows(
        "negative binomial with mixed exponentials",
        "Compound(NegativeBinomial(n=r, mean=c), "
        "Mixture([Exponential(scale=a), Exponential(scale=b)], weights=[0.9, 0.1]))",
        lambda z, r, c, a, b: (1 + c / r * (1 - 0.9 / (1 + a * z) - 0.1 / (1 + b * z))) ** -r,
        target="3",
        r=(2, 9), c=(1, 50), a=(1, 2), b=(10, 20),
    )  # fmt: skip
    jump_rows()
    count_rows()
    cdf_rows(
        "negative binomial with gammas",
        "Compound(NegativeBinomial(n=r, mean=c), Gamma(shape=a, scale=b))",
        lambda z, r, c, a, b: (1 + c / r * (1 - (1 + b * z) ** -a)) ** -r,
        r=(1, 9), c=(1, 50), a=(0.5, 4), b=(1, 100),
    )  # fmt: skip
    cdf_rows(
        "Poisson with inverse Gaussians",
        "Compound(Poisson(c), InverseGaussian(mean=a, shape=b))",
        lambda z, c, a, b: np.exp(c * (np.exp(b / a * (1 - np.sqrt(1 + 2 * a * a * z / b))) - 1)),
        c=(1, 50), a=(1, 2), b=(0.5, 4),
    )  # fmt: skip
    cdf_rows(
        "zero-truncated Poisson with gammas",
        "Compound(ZeroTruncated(Poisson(c)), Gamma(shape=a, scale=1))",
        lambda z, c, a: (np.exp(c * (1 + z) ** -a) - 1) / np.expm1(c),
        c=(0.2, 20), a=(0.5, 4),
    )  # fmt: skip
    cdf_rows(
        "the sum of two lines",
        "Compound(Poisson(c), Gamma(shape=a, scale=1)) "
        "+ Compound(NegativeBinomial(n=r, mean=d), Exponential(scale=b))",
        lambda z, c, a, r, d, b: (
            np.exp(c * ((1 + z) ** -a - 1)) * (1 + d / r * (1 - 1 / (1 + b * z))) ** -r
        ),
        c=(1, 20), a=(0.5, 4), r=(2, 9), d=(1, 10), b=(1, 10),
    )  # fmt: skip
    cdf_rows(
        "a FromCGF formula",
        "FromCGF(c*((1 - b*s)^(-a) - 1), variable=s)",
        lambda z, c, a, b: np.exp(c * ((1 + b * z) ** -a - 1)),
        c=(1, 50), a=(0.5, 4), b=(1, 2),
    )  # fmt: skip
