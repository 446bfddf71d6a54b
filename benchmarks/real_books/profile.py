"""A limits profile: the book's TVaR and every policy's share, beside one FFT."""

import numpy as np
from scipy import fft

from benchmarks.real_books import grids
from benchmarks.real_books.case import Case, compare
from benchmarks.real_books.policies import LIMITED_NEIGHBOURS, Shape, taken

ROWS, JUDGED, BLOCK = 20_000, 200, 200
TOP_LIMIT, SPAN = 1e6, 2**14 * 2000
PLAIN = Shape()


def jump_rates(shape, policies, step):
    """Each policy as a Poisson sum: the yearly rate of its jumps of 0, 1, 2, ... steps.

    A negative binomial's jumps are clusters of claims. Those over three limits are negligible.
    """
    caps = step * np.arange(TOP_LIMIT // step + 2)
    excess = grids.excess_masses(shape.paid(caps, policies), step)
    if not shape.negative_binomial:
        return policies["c"] * excess
    cells = fft.next_fast_len(3 * caps.size, real=True)
    return fft.irfft(grids.log_pgf(fft.rfft(excess, cells), policies["c"], policies["r"]), cells)


def by_fft(shape, table, step, shown):
    """The TVaR, then the shares of the first `shown` policies."""
    book, blocks = 0, []
    for start in range(0, table["c"].size, BLOCK):
        rates = jump_rates(shape, taken(table, np.s_[start : start + BLOCK, None]), step)
        book = book + rates.sum(axis=0)
        if start < shown:
            blocks.append(rates)
    masses = fft.irfft(np.exp(fft.rfft(book, SPAN // step)))
    cdf = masses.cumsum()
    edge = grids.quantile_cell(cdf)

    # A jump falls in a bad year if the other jumps, a copy of the total, cover the rest of the way.
    jumps = np.arange(book.size)
    rest = np.maximum(edge - jumps, 0)
    on_edge = (cdf[edge] - grids.LEVEL) / masses[edge]
    bad = np.where(jumps > edge, 1, 1 - cdf[rest] + on_edge * masses[rest])
    worth = step * jumps * bad / (1 - grids.LEVEL)
    return np.concatenate([[book @ worth], *(rates @ worth for rates in blocks)])


def case(rows, shape=PLAIN):
    module = shape.module()
    table = shape.drawn(rows, claims=(20 / rows, 400 / rows), sigmas=(1.2, 1.9))

    def exact():
        book = module.distribution(**table).sum()
        return np.append(book.tvar(grids.LEVEL), book.contributions(grids.LEVEL))

    return Case(
        f"TVaR and all shares of {rows:,} policies: {shape} "
        f"(errors against a step of 500, on the TVaR and {JUDGED} shares)",
        exact,
        "an FFT with a step of 2,000",
        lambda: by_fft(shape, table, 2000, rows),
        lambda: by_fft(shape, table, 500, JUDGED),
    )


def run(shrink):
    compare(case(ROWS // shrink), "2")
    for shape in LIMITED_NEIGHBOURS:
        compare(case(ROWS // shrink, shape))
