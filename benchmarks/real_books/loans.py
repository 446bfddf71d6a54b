"""Independent loans: the book's TVaR, beside convolution on a grid."""

import numpy as np

import spa_gen as sg
from benchmarks.real_books import grids
from benchmarks.real_books.case import Case, compare
from benchmarks.real_books.families import beta_limited_mean

ROWS = 5_000


def by_shifts(sizes, chances, cells):
    """Loan by loan. A size, in steps, is split between the cells on either side of it."""
    masses = np.zeros(cells)
    masses[0] = 1
    for whole, part, chance in zip(sizes.astype(int), sizes % 1, chances, strict=True):
        defaulted = chance * masses
        masses -= defaulted
        masses[whole:] += (1 - part) * defaulted[: cells - whole]
        masses[whole + 1 :] += part * defaulted[: cells - whole - 1]
    return masses


def by_one_fft(sizes, rates, cells):
    whole, part = sizes.astype(int), sizes % 1
    excess = np.bincount(np.r_[whole, whole + 1], np.r_[rates * (1 - part), rates * part])
    excess[0] -= rates.sum()
    return grids.compound(excess, cells)


def by_clusters(sizes, means, cells):
    """A negative binomial with n = 2 is a Poisson number of logarithmic clusters."""
    k = np.arange(1, 7)[:, None]
    rates = 2 * (means / (2 + means)) ** k / k
    return by_one_fft(np.minimum(k * sizes, cells - 2).ravel(), rates.ravel(), cells)


def by_spectra(sizes, chances, cells):
    """Each loan loses a Beta(2, 3) part of its size."""
    tilt, spectrum = grids.damping(cells), 1
    for size, chance in zip(sizes, chances, strict=True):
        excess = grids.excess_masses(size * beta_limited_mean(np.arange(size + 2) / size, 2, 3), 1)
        spectrum = spectrum * (1 + np.fft.rfft(chance * excess * tilt[: excess.size], cells))
    return np.fft.irfft(spectrum) / tilt


MODELS = {
    "one default at most": ("exposure*Bernoulli(pd)", 1, "convolution", by_shifts),
    "Poisson defaults": ("exposure*Poisson(pd)", 1, "one FFT", by_one_fft),
    "negative binomial defaults": (
        "exposure*NegativeBinomial(n=2, mean=pd)",
        1,
        "one FFT",
        by_clusters,
    ),
    "a beta loss given default": (
        "Compound(Bernoulli(pd), Beta(a=2, b=3, scale=exposure))",
        0.4,
        "an FFT for each loan",
        by_spectra,
    ),
}
"""Each one's text, the mean part of the exposure that is lost, and its peer's name and method."""


def case(rows, model="one default at most", unit=0.01):
    text, part_lost, peer, masses = MODELS[model]
    module, rng = sg.build(text), np.random.default_rng(0)
    exposure = unit * np.ceil(rng.lognormal(11, 1.2, rows) / unit)
    pd = rng.uniform(0.001, 0.03, rows)

    def on_grid(cells):
        mean = part_lost * pd @ exposure
        step = (3 * mean + 2 * exposure.max()) / cells
        return grids.tvar(masses(exposure / step, pd, cells), step, mean)

    return Case(
        f"TVaR of {rows:,} loans in units of {unit:,}: {model} (errors against 2^17 cells)",
        lambda: module.distribution(exposure=exposure, pd=pd).sum().tvar(grids.LEVEL),
        f"{peer}, 2^14 cells",
        lambda: on_grid(2**14),
        lambda: on_grid(2**17),
    )


def run(shrink):
    rows = ROWS // shrink
    compare(case(rows), "5")
    compare(case(rows, unit=1000))
    for model in list(MODELS)[1:]:
        compare(case(rows, model))
