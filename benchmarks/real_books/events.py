"""An event loss table: the year's TVaR, beside simulated years."""

import numpy as np
from scipy.interpolate import CubicSpline

import spa_gen as sg
from benchmarks.real_books import grids
from benchmarks.real_books.case import Case, compare
from benchmarks.real_books.families import GAMMA, LOGNORMAL, LOMAX, WEIBULL, beta_limited_mean

ROWS, YEARS, CELLS = 30_000, 1_000_000, 2**18


def drawn(rows):
    rng = np.random.default_rng(0)
    rate, mean = 2 / rows * rng.lognormal(0, 1, rows), rng.lognormal(13, 2, rows)
    return rate, mean, rng.uniform(0.3, 2, rows) * mean, rng.uniform(20, 200, rows) * mean


def by_simulation(rates, draw, years):
    """`draw(rng, events)` gives a loss for each entry of an array of row numbers."""
    rng = np.random.default_rng(1)
    events = np.arange(rates.size).repeat(rng.poisson(years * rates))
    totals = np.bincount(rng.integers(0, years, events.size), draw(rng, events), minlength=years)
    return np.sort(totals)[round(grids.LEVEL * years) :].mean()


def by_fft(yearly_capped, rough_tvar, knots):
    """`yearly_capped(u)` is the mean of a year's losses, each capped at u. A spline fills it in."""
    step = 8 * rough_tvar / CELLS
    logs = np.linspace(0, np.log(CELLS // 2), knots)
    spline = CubicSpline(logs, [yearly_capped(cap) for cap in step * np.exp(logs)])
    capped = np.append(0, spline(np.log(1 + np.arange(CELLS // 2))))
    masses = grids.compound(grids.excess_masses(capped, step), CELLS)
    return grids.tvar(masses, step, yearly_capped(grids.UNLIMITED))


def assembled(label, text, table, rates, draw, yearly_capped, knots=160):
    module = sg.build(text)
    return Case(
        f"TVaR of {rates.size:,} events: {label} (errors against an FFT of 2^18 cells)",
        lambda: module.distribution(**table).sum().tvar(grids.LEVEL),
        f"{YEARS:,} simulated years",
        lambda: by_simulation(rates, draw, YEARS),
        lambda: by_fft(yearly_capped, by_simulation(rates, draw, YEARS // 10), knots),
    )


def case(rows):
    rate, mean, sd, exposure = drawn(rows)
    concentration = mean * (exposure - mean) / sd**2 - 1
    a = concentration * mean / exposure
    b = concentration - a
    return assembled(
        "Poisson with beta losses",
        "Compound(Poisson(rate), Beta(mean=mean, sd=sd, scale=exposure))",
        {"rate": rate, "mean": mean, "sd": sd, "exposure": exposure},
        rate,
        lambda rng, events: exposure[events] * rng.beta(a[events], b[events]),
        lambda cap: (rate * exposure) @ beta_limited_mean(cap / exposure, a, b),
    )


def capped_case(rows, family):
    """Each limit puts a kink in the limited mean, so the spline needs more knots."""
    rate, mean, sd, exposure = drawn(rows)
    a, b = family.like_lognormal(np.log(mean / 2), 1 + sd / mean / 2)
    return assembled(
        f"Poisson with {family.name} losses, distinct limits",
        f"Compound(Poisson(rate), Layer({family.text}, limit=exposure))",
        {"rate": rate, "a": a, "b": b, "exposure": exposure},
        rate,
        lambda rng, events: np.minimum(family.draw(rng, a[events], b[events]), exposure[events]),
        lambda cap: rate @ family.limited_mean(np.minimum(cap, exposure), a, b),
        knots=640,
    )


def clustered_case(rows):
    """A negative binomial count is a Poisson number of logarithmic clusters, and gammas add."""
    rate, mean, sd, _ = drawn(rows)
    shape, scale, odds = (mean / sd) ** 2, sd**2 / mean, 0.1
    r, more = rate / odds, odds / (1 + odds)

    def yearly_capped(cap):
        return sum(more**k / k * r @ GAMMA.limited_mean(cap, k * shape, scale) for k in range(1, 9))

    def draw(rng, events):
        return rng.gamma(rng.logseries(more, events.size) * shape[events], scale[events])

    return assembled(
        "negative binomial with gamma losses",
        f"Compound(NegativeBinomial(n=r, mean=rate), {GAMMA.text})",
        {"rate": rate, "r": r, "a": shape, "b": scale},
        r * np.log1p(odds),
        draw,
        yearly_capped,
    )


def run(shrink):
    rows = ROWS // shrink
    compare(case(rows), "1")
    for family in (LOGNORMAL, LOMAX, WEIBULL, GAMMA):
        compare(capped_case(rows, family))
    compare(clustered_case(rows))
