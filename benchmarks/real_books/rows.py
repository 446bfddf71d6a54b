"""A TVaR for each policy, beside an FFT for each."""

import numpy as np
from scipy import special

from benchmarks.real_books import grids
from benchmarks.real_books.case import Case, compare
from benchmarks.real_books.families import GAMMA, LOGNORMAL, LOMAX, WEIBULL
from benchmarks.real_books.policies import LIMITED_NEIGHBOURS, UNLIMITED_NEIGHBOURS, Shape, taken

ROWS, JUDGED = 2_000, 10
INVERSE_SURVIVAL = {
    LOGNORMAL: lambda q, mu, sigma: np.exp(mu - special.ndtri(q) * sigma),
    LOMAX: lambda q, shape, scale: scale * (q ** (-1 / shape) - 1),
    WEIBULL: lambda q, shape, scale: scale * (-np.log(q)) ** (1 / shape),
    GAMMA: lambda q, shape, scale: scale * special.gammainccinv(shape, q),
}


def by_fft(shape, policy, cells):
    """The grid spans six times the mean plus the claim that comes once in 500 years."""
    count = policy["c"]
    mean = count * (shape.paid(grids.UNLIMITED, policy) - shape.paid(0.0, policy))
    rare = INVERSE_SURVIVAL[shape.family](1 / (500 * count), policy["a"], policy["b"])
    step = 6 * (mean + min(rare, policy.get("limit", np.inf))) / cells
    excess = grids.excess_masses(shape.paid(np.arange(cells // 2 + 1) * step, policy), step)
    return grids.tvar(grids.compound(excess, cells, count, policy.get("r")), step, mean)


def case(rows, shape):
    module, table = shape.module(), shape.drawn(rows, claims=(1, 50), sigmas=(1, 2))

    def on_grids(count, cells):
        return [by_fft(shape, taken(table, row), cells) for row in range(count)]

    return Case(
        f"TVaR on each of {rows:,} rows: {shape} (errors against 2^18 cells, on {JUDGED} rows)",
        lambda: module.distribution(**table).tvar(grids.LEVEL),
        "an FFT of 2^13 cells for each row",
        lambda: on_grids(rows, 2**13),
        lambda: on_grids(min(rows, JUDGED), 2**18),
    )


def run(shrink, limited):
    rows = ROWS // shrink
    compare(case(rows, Shape() if limited else Shape(limits=None)), "1" if limited else "3")
    for shape in LIMITED_NEIGHBOURS if limited else UNLIMITED_NEIGHBOURS:
        compare(case(rows, shape))
