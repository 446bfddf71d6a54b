"""Loans that share factors: the book's TVaR, beside an FFT or simulated scenarios."""

import numpy as np
from scipy import special

import spa_gen as sg
from benchmarks.real_books import grids
from benchmarks.real_books.case import Case, compare

SECTOR_ROWS, GAUSSIAN_ROWS = 100_000, 5_000
_CHANCE = "normal_cdf((normal_ppf(pd) - sqrt(rho)*Z)/sqrt(1 - rho))"


def loans(rng, rows):
    return np.round(rng.lognormal(11, 1.2, rows), 2), rng.uniform(0.001, 0.03, rows)


def sector_case(rows, sectors=3, factor="gamma"):
    """Each sector's factor has the mean 1."""
    rng, shapes = np.random.default_rng(0), np.geomspace(1, 4, sectors).round(2)
    (exposure, pd), weights = loans(rng, rows), rng.dirichlet(np.ones(sectors), rows).T.copy()
    spelling, cgf = {
        "gamma": ("Gamma(shape={0}, rate={0})", lambda s, a: -a * np.log(1 - s / a)),
        "inverse Gaussian": (
            "InverseGaussian(mean=1, shape={0})",
            lambda s, a: a * (1 - np.sqrt(1 - 2 * s / a)),
        ),
    }[factor]
    mix = " + ".join(f"w{j}*G{j}" for j in range(sectors))
    factors = ", ".join(f"G{j}={spelling.format(shape)}" for j, shape in enumerate(shapes))
    module = sg.build(f"WithFactors(exposure*Poisson(pd*({mix})), {factors})")
    columns = {f"w{j}": each for j, each in enumerate(weights)}

    def on_grid(cells):
        step, level = 24 * pd @ exposure / cells, 0
        whole, part = (exposure // step).astype(int), exposure / step % 1
        for rates, shape in zip(pd * weights, shapes, strict=True):
            spread = np.bincount(whole, rates * (1 - part), cells)
            spread += np.bincount(whole + 1, rates * part, cells)
            level = level + cgf(np.fft.rfft(spread) - rates.sum(), shape)
        return grids.tvar(np.fft.irfft(np.exp(level)), step, pd @ exposure)

    return Case(
        f"TVaR of {rows:,} loans in {sectors} {factor} sectors (errors against 2^21 cells)",
        lambda: module.distribution(exposure=exposure, pd=pd, **columns).sum().tvar(grids.LEVEL),
        "an FFT, 2^16 cells",
        lambda: on_grid(2**16),
        lambda: on_grid(2**21),
    )


def gaussian_case(rows, unit=0.01, recovers=False):
    rng = np.random.default_rng(0)
    (exposure, pd), rho = loans(rng, rows), rng.uniform(0.12, 0.24, rows)
    exposure = unit * np.ceil(exposure / unit)
    text = f"exposure*Bernoulli({_CHANCE})"
    if recovers:
        text = f"Compound(Bernoulli({_CHANCE}), Beta(a=2, b=3, scale=exposure))"
    module = sg.build(f"WithFactors({text}, Z=Normal(mean=0, sd=1))")

    def by_scenarios(count):
        edges, totals = special.ndtri(pd), []
        for economy in special.ndtri((np.arange(count) + 0.5) / count).reshape(-1, 100, 1):
            assets = rho**0.5 * economy + (1 - rho) ** 0.5 * rng.standard_normal((100, rows))
            scenario, loan = np.nonzero(assets < edges)
            parts = rng.beta(2, 3, loan.size) if recovers else 1
            totals.append(np.bincount(scenario, parts * exposure[loan], 100))
        return np.sort(totals, axis=None)[round(grids.LEVEL * count) :].mean()

    def ours(**options):
        book = module.distribution(exposure=exposure, pd=pd, rho=rho).sum()
        return book.tvar(grids.LEVEL, **options)

    return Case(
        f"TVaR of {rows:,} loans in units of {unit:,}{', with beta losses' * recovers}, in one "
        "economy (errors against rtol=1e-7)",
        ours,
        "50,000 scenarios",
        lambda: by_scenarios(50_000),
        lambda: ours(rtol=1e-7),
    )


def run_sectors(shrink):
    rows = SECTOR_ROWS // shrink
    compare(sector_case(rows), "0.1")
    compare(sector_case(rows, sectors=10))
    compare(sector_case(rows, factor="inverse Gaussian"))
    compare(sector_case(rows // 100))


def run_gaussian(shrink):
    rows = GAUSSIAN_ROWS // shrink
    compare(gaussian_case(rows), "5")
    compare(gaussian_case(rows, unit=1000))
    compare(gaussian_case(rows // 5, recovers=True))
    compare(gaussian_case(rows // 10))
