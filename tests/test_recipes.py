"""The recipes' specs on their tables, against grids, enumeration and direct formulas."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from generated import event_loss_table, limits_profile, loan_book, score_test

EXAMPLES = Path(__file__).parents[1] / "specs/tables"


def columns(name, **headers):
    table = pd.read_csv(EXAMPLES / f"{name}.csv")
    return {parameter: table[header].to_numpy() for parameter, header in headers.items()}


def poisson_masses(rates, size):
    """The total's masses, given the rate of claims of 0, 1, 2, ... steps."""
    return np.fft.irfft(np.exp(np.fft.rfft(rates, size) - rates.sum()))


def bernoulli_masses(steps, chances):
    """The least total of whole numbers of steps, and the masses from there up."""
    masses = np.ones(1)
    for step, chance in zip(steps, chances, strict=True):
        lower, upper = (1 - chance, chance) if step > 0 else (chance, 1 - chance)
        gap = np.zeros(abs(step))
        masses = np.r_[lower * masses, gap] + np.r_[gap, upper * masses]
    return steps[steps < 0].sum(), masses


def tail_weights(masses, level):
    """The part of each of the ascending atoms that lies in the worst 1 - level of outcomes."""
    beyond = np.cumsum(masses[::-1])[::-1] - masses
    return np.clip((1 - level - beyond) / np.maximum(masses, 1e-300), 0, 1)


def test_limits_profile_against_an_fft():
    rows = columns(
        "limits",
        loss_rate="Loss rate",
        mean_loss="Mean loss",
        cv="CV",
        deductible="Deductible",
        limit="Limit",
    )
    step, size = 50, 2**19
    amounts = step * np.arange(rows["limit"].max() // step + 1)
    rates = []
    for rate, mean, cv, deductible, limit in zip(*rows.values(), strict=True):
        loss = stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=mean / np.hypot(1, cv))
        assert_allclose([loss.mean(), loss.std()], [mean, cv * mean])
        above = np.where(amounts < limit, loss.sf(deductible + amounts + step / 2), 0)
        rates.append(-rate * np.diff(above, prepend=1))
    masses = poisson_masses(np.sum(rates, axis=0), size)
    weights = tail_weights(masses, 0.995)
    # A claim of j steps lies in a bad year if the other claims, a copy of the total, take it there.
    in_tail = np.fft.irfft(np.fft.rfft(weights) * np.fft.rfft(masses).conj())[: amounts.size]
    shares = np.array(rates) @ (amounts * in_tail) / 0.005

    book = limits_profile.distribution(**rows).sum()
    assert_allclose(book.tvar(0.995), (weights * masses) @ np.arange(size) * step / 0.005, 1e-6)
    assert_allclose(book.ppf(0.995), step * np.argmax(masses.cumsum() >= 0.995), atol=step)
    assert_allclose(book.contributions(0.995), shares, rtol=1e-5)


@pytest.fixture(scope="module")
def events():
    """The year's total, and the yearly rate of occurrences above an amount."""
    rows = columns(
        "events", rate="Rate", mean_loss="Mean loss", sd_loss="SD loss", exposure="Exposure"
    )
    rate, mean, sd, exposure = rows.values()
    concentration = mean * (exposure - mean) / sd**2 - 1
    a = concentration * mean / exposure
    loss = stats.beta(a, concentration - a, scale=exposure)
    assert_allclose([loss.mean(), loss.std()], [mean, sd])
    year = event_loss_table.distribution(**rows).sum()
    assert_allclose(year.mean(), rate @ mean)
    return year, lambda x: loss.sf(np.asarray(x)[..., None]) @ rate


def test_occurrence_curve_against_its_formula(events):
    year, rate_above = events
    amounts = [1e6, 5e6, 2e7]
    assert_allclose(year.largest().sf(amounts), -np.expm1(-rate_above(amounts)), rtol=1e-6)
    loss = optimize.brentq(lambda x: rate_above(x) + np.log1p(-1 / 250), 1e6, 1e8)
    assert_allclose(year.largest().isf(1 / 250), loss, rtol=1e-6)


def test_aggregate_curve_against_an_fft(events):
    """A loss beyond the grid takes the total beyond it too, so only its rate matters."""
    year, rate_above = events
    step, cells = 2000, np.array([500, 2500, 10_000])
    edges = step * (np.arange(cells[-1] + 1) + 0.5)
    above = rate_above(edges)
    masses = poisson_masses(np.r_[0, -np.diff(above)], 2**17) * np.exp(-above[-1])
    assert_allclose(year.sf(edges[cells]), 1 - masses.cumsum()[cells], rtol=2e-5)


def test_a_few_loans_against_every_outcome():
    rows = {
        name: each[-12:] for name, each in columns("loans", exposure="Exposure", pd="PD").items()
    }
    outcomes = np.array(list(product([0, 1], repeat=12)))
    outcomes = outcomes[np.argsort(outcomes @ rows["exposure"])]
    losses = outcomes * rows["exposure"]
    masses = np.where(outcomes, rows["pd"], 1 - rows["pd"]).prod(axis=1)
    shares = (tail_weights(masses, 0.999) * masses) @ losses / 0.001

    book = loan_book.distribution(**rows).sum()
    assert_allclose(book.ppf(0.999), losses[np.argmax(masses.cumsum() >= 0.999)].sum(), rtol=1e-6)
    assert_allclose(book.tvar(0.999), shares.sum(), rtol=1e-6)
    assert_allclose(book.contributions(0.999), shares, rtol=1e-5)


def test_loan_book_against_convolution():
    """Each exposure is split between the two nearest multiples of the step, keeping its mean."""
    rows = columns("loans", exposure="Exposure", pd="PD")
    step, masses = 50, np.r_[1.0, np.zeros(2**17)]
    for exposure, chance in zip(*rows.values(), strict=True):
        whole, part = divmod(exposure / step, 1)
        moved = np.roll(masses, int(whole))
        masses = (1 - chance) * masses + chance * ((1 - part) * moved + part * np.roll(moved, 1))
    shortfall = (tail_weights(masses, 0.999) * masses) @ np.arange(masses.size) * step / 0.001

    book = loan_book.distribution(**rows).sum()
    assert_allclose(book.tvar(0.999), shortfall, rtol=1e-6)
    assert_allclose(book.ppf(0.999), step * np.argmax(masses.cumsum() >= 0.999), atol=step)


def test_score_tests_against_convolution():
    lives = pd.read_csv(EXAMPLES / "lives.csv")
    weights, died = lives[["Gene", "Alcohol", "Height"]].to_numpy().T, lives["Died"].to_numpy()
    expected = []
    for steps in np.rint(100 * weights).astype(int):
        least, masses = bernoulli_masses(steps, lives["P"])
        expected.append(masses[steps @ died - least :].sum())

    scores = score_test.distribution(weight=weights, p=lives["P"]).sum(axis=-1)
    below = weights @ died - 0.01
    assert_allclose(scores.sf(below), expected, rtol=1e-9)
    assert_allclose(scores.sf(below, method="saddlepoint"), expected, rtol=0.05)
