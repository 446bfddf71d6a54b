"""Everything about one total of a few limited claims, beside one FFT that gives it all."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import special, stats

import spa_gen as sg
from benchmarks.contest import contest, error_against

LIMIT, REACH = 1e4, 16
LEVELS = 1 - 1 / np.geomspace(5, 1000, 8)
POINTS = np.linspace(30.3, 25e3, 1000)
MANY_LEVELS = np.random.default_rng(1).uniform(0.4, 0.9999, 100_000)

COUNTS = {
    "Poisson(2.5)": lambda excess: np.exp(2.5 * excess),
    "NegativeBinomial(n=4, mean=2.5)": lambda excess: (1 - 2.5 / 4 * excess) ** -4,
}
CLAIMS = {
    "Lognormal(mu=5.7, sigma=1.5)": stats.lognorm(1.5, scale=np.exp(5.7)),
    "Lomax(shape=1.8, scale=900)": stats.lomax(1.8, scale=900),
    "Gamma(shape=1.5, scale=1500)": stats.gamma(1.5, scale=1500),
}


def by_spa_gen(module):
    total = module.distribution()
    risks = total.ppf(LEVELS), total.tvar(LEVELS), total.price("wang", 0.3)
    return np.r_[*risks, total.sf(POINTS), total.ppf(MANY_LEVELS)]


def by_fft(generating_function, claim, cells):
    """Each cell's mass comes from the survival at its middle, which keeps the mean."""
    step = REACH * LIMIT / cells
    survival = np.r_[claim.sf(step * (np.arange(cells // REACH) + 0.5)), 0]
    excess = np.fft.rfft(-np.diff(survival, prepend=0), cells)
    masses = np.fft.irfft(generating_function(excess))
    tail, grid = np.cumsum(masses[::-1])[::-1][1:], step * (np.arange(cells - 1) + 0.5)

    def quantile(levels):
        return np.interp(levels - 1, -tail, grid)

    stop_loss = np.interp(quantile(LEVELS), grid - step / 2, step * np.cumsum(tail[::-1])[::-1])
    price = step * special.ndtr(special.ndtri(tail[tail > 1e-14]) + 0.3).sum()
    risks = quantile(LEVELS), quantile(LEVELS) + stop_loss / (1 - LEVELS), price
    return np.r_[*risks, np.interp(POINTS, grid, tail), quantile(MANY_LEVELS)]


def by_prospicio():
    """The first model. It has no arrays of levels, so NumPy reads those off its masses."""
    from prospicio import aggregate, distributions, risk

    step = REACH * LIMIT / 2**18
    claim, _ = distributions.Grid.local_moment(distributions.Lognormal(5.7, 1.5), step, 2**14 + 1)
    total, _ = aggregate.fft(distributions.Poisson(2.5), claim, 2**18)
    below, grid = np.cumsum(total.probs), step * (np.arange(2**18) + 0.5)
    risks = [*map(total.quantile, LEVELS), *map(total.tvar, LEVELS)]
    price, tails = risk.Distortion.wang(0.3).measure(total), 1 - np.interp(POINTS, grid, below)
    return np.r_[risks, price, tails, np.interp(MANY_LEVELS, below, grid)]


def run():
    (poisson, other_count), (lognormal, *other_claims) = COUNTS, CLAIMS
    cases = [(poisson, lognormal), (other_count, lognormal), *((poisson, c) for c in other_claims)]
    judged = slice(2 * LEVELS.size + 1 + POINTS.size)
    for count, claim in cases:
        model = f"Compound({count}, Layer({claim}, limit={LIMIT}))"
        peer = partial(by_fft, COUNTS[count], CLAIMS[claim])
        peers = {"An FFT of 2^18 cells": partial(peer, 2**18)}
        if (count, claim) == cases[0] and find_spec("prospicio"):
            peers["prospicio, 2^18 cells"] = by_prospicio
        contest(
            f"VaRs, TVaRs, a price, 1,000 tails and 100,000 quantiles of {model}",
            "0.25",
            partial(by_spa_gen, sg.build(model)),
            peers,
            error_against(peer(2**22)[judged], judged),
        )
