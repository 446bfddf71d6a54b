"""Ordinary rows that a few short series must serve, with no call on the slower routes.

The log counts the terms. Values are from a plain FFT, or from a series over the claim count.
"""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from tests.support import series
from tests.support.grid_book import GridBook
from tests.support.models import dist


@pytest.fixture
def terms(caplog):
    """Those of all series so far. It fails if a line was summed."""

    def counted():
        assert not any("line" in message for message in caplog.messages)
        found = (re.fullmatch(r"series: .* by (\d+) terms", each) for each in caplog.messages)
        return [int(each[1]) for each in found if each]

    with caplog.at_level("DEBUG", "spa_gen"):
        yield counted


def lomax_limited_mean(u, shape, scale):
    return scale / (shape - 1) * (1 - (1 + u / scale) ** (1 - shape))


def test_a_line_that_seldom_pays_beside_many_small_claims(terms):
    layer = "Layer(Lomax(shape=2.6, scale=6600), deductible=5e4, limit=5e5)"
    model = f"Compound(Poisson(0.2), {layer}) + Compound(Poisson(40), Exponential(scale=900))"

    def limited_mean(u):
        large = lomax_limited_mean(5e4 + np.r_[0, np.minimum(u, 5e5)], 2.6, 6600)
        return np.array([large[1:] - large[0], -900 * np.expm1(-u / 900)])

    grid = GridBook("Poisson(c)", [0.2, 40], limited_mean, 2.0, 1 << 20)
    assert_allclose(dist(model).tvar(0.99), grid.tvar(0.99), 1e-6)
    assert len(terms()) <= 2


def test_points_far_from_any_multiple_of_a_limit(terms):
    model = "Compound(Poisson(c), Layer(I*Gamma(shape=2, scale=1), limit=200))"
    rows = dist(f"WithFactors({model}, I=Lognormal(mu=0, sigma=0.1))", c=[0.5, 20])
    scores, weights = special.roots_hermitenorm(80)
    claims = np.arange(1, 200)[:, None]
    tails = special.gammaincc(2 * claims, 70 * np.exp(-0.1 * scores)) @ weights / weights.sum()
    assert_allclose(rows.sf(70), tails @ stats.poisson.pmf(claims, [0.5, 20]), 1e-6)
    assert len(terms()) <= 20


def test_a_quantile_just_past_the_atom_at_zero(terms):
    rates = np.log(2) + np.array([1e-3, 3e-4, 0.5])
    rows = dist("Compound(Poisson(c), Layer(Exponential(scale=1), limit=5))", c=rates)

    def miss(x, rate):
        return float(series.compound(series.poisson(rate), series.gamma(1, 1), "cdf", x)) - 0.5

    expected = [optimize.brentq(miss, 1e-9, 2, (rate,), 1e-15) for rate in rates]
    assert_allclose(rows.ppf(0.5), expected, 1e-6)
    assert max(terms()) <= 4096


def test_a_heavy_tail_far_beyond_a_comb_of_negative_binomial_claims(terms):
    claim = "Net(Lomax(shape=1.4, scale=2), deductible=1, limit=50)"

    def limited_mean(u):
        ends = np.minimum(u, 1), 50 + np.maximum(u, 1), 51
        return (np.array([lomax_limited_mean(end + 0 * u, 1.4, 2) for end in ends]).T @ [1, 1, -1])[
            None
        ]

    grid = GridBook("NegativeBinomial(n=2, mean=c)", 30, limited_mean, 1 / 16, 1 << 19)
    x, tail = grid.sf_mid_cell(16 * 4000)
    rows = dist(f"Compound(NegativeBinomial(n=2, mean=c), {claim})", c=[30, 30])
    assert_allclose(rows.sf(x), tail, 1e-6)
    assert max(terms()) <= 8192


def test_a_row_beside_a_kink_goes_on_alone(terms):
    x = np.array([2.0005, 1.5, 0.9996])
    rows = dist("Compound(Poisson(c), Layer(Exponential(scale=1), limit=1))", c=[2, 2, 2])
    claims = series.limited_exponential(1)
    expected = [float(series.compound(series.poisson(2), claims, "sf", at)) for at in x]
    assert_allclose(rows.sf(x), expected, 1e-6)
    assert max(terms()) > 4096
    assert terms() == sorted(terms())


@pytest.mark.parametrize("size", ["u", "u*exp(0.5*Z)"])
def test_the_largest_loan_under_a_factor_counts_every_row_that_can_reach_it(size):
    amounts, x = np.geomspace(1, 100, 40), np.array([100 ** (30 / 39), 95.0])
    model = f"Compound(Bernoulli(normal_cdf(Z/2 - 2)), Uniform(low=0, high={size}))"
    book = dist(f"WithFactors({model}, Z=Normal(mean=0, sd=1))", u=amounts).sum()
    z = np.linspace(-8, 9, 200_001)[:, None]
    tops = amounts * np.exp(0.5 * z * (size != "u"))
    for at in x:
        none = np.prod(1 - special.ndtr(z / 2 - 2) * np.maximum(1 - at / tops, 0), axis=1)
        expected = integrate.trapezoid((1 - none) * stats.norm.pdf(z[:, 0]), z[:, 0])
        assert_allclose(book.largest().sf(at), expected, 1e-6)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("Compound(NegativeBinomial(n=2, p=0.5), {0})", series.negative_binomial(2, 0.5)),
        ("Compound(Binomial(n=7, p=0.4), {0})", series.binomial(7, 0.4)),
        (
            "WithFactors(Compound(Poisson(G), {0}), G=Gamma(shape=3, scale=1))",
            series.negative_binomial(3, 0.5),
        ),
        (
            "Compound(Binomial(n=2, p=0.4), {0}) + Compound(Binomial(n=9, p=0.4), {0})",
            series.binomial(11, 0.4),
        ),
    ],
)
def test_a_density_on_a_kink_with_any_count(text, count, terms):
    claims, x = series.limited_exponential(2), np.array([2.0, 6.0])
    expected = [float(series.compound(count, claims, "pdf", at + 1e-12)) for at in x]
    found = dist(text.format("Layer(Exponential(scale=1), limit=2)")).pdf(x)
    assert_allclose(found, expected, 1e-6)
    assert max(terms()) <= 1 << 15


@pytest.mark.parametrize("x", [1.9994, 1.99994, 2.0001, 3.9997])
@pytest.mark.parametrize("rates", [0.1, [0.1, 0.2]])
def test_a_quantile_just_beside_a_limit_is_not_taken_for_it(x, rates):
    level = float(series.compound(series.poisson(0.1), series.limited_exponential(2), "sf", x))
    total = dist("Compound(Poisson(c), Layer(Exponential(scale=1), limit=2))", c=rates)
    assert_allclose(np.ravel(total.isf(level))[0], x, 1e-6)


def test_a_quantile_a_millionth_of_a_claim_past_zero():
    level = float(series.compound(series.poisson(1), series.gamma(1, 1), "cdf", 1e-3 / 1000))
    rows = dist("Compound(Poisson(c), Layer(Exponential(scale=1000), limit=1000))", c=[1, 0.1])
    assert_allclose(rows.ppf(level), [1e-3, 0], 1e-6)


def test_a_tie_at_an_end_of_the_bracket_counts_as_error():
    model = "Compound(Poisson(c), Layer(Lomax(shape=a, scale=s), limit=u))"
    rows = dist(model, c=[0.0121, 0.8794], a=[2.3, 3.3], s=[0.166, 0.046], u=[0.3, 0.1])
    level, counts = 0.9879729168955362, stats.poisson.pmf([0, 1, 2], 0.0121)

    def miss(x):
        return (
            counts @ [1, stats.lomax.cdf(x, 2.3, scale=0.166), (2.3 * x / 0.166) ** 2 / 2] - level
        )

    others = [0.9879731963192151, 0.9123], [0.9879729393586565, 0.9999999997727038]
    found = rows.ppf([[level, 0.4207904276743835], *others])[0, 0]
    assert_allclose(found, optimize.brentq(miss, 0, 1e-6, xtol=1e-20), 1e-6)


def test_a_quantile_of_listed_losses_that_nearly_ties_with_an_atom(terms):
    losses, length = np.round(np.random.default_rng(0).lognormal(7, 1, 200)), 1 << 18
    claim = np.fft.rfft(np.bincount(losses.astype(int), minlength=length) / losses.size)
    below = np.cumsum(np.fft.irfft(np.exp(4 * (claim - 1))))
    x = np.argmax(below > 0.9)
    total = dist(f"Compound(Poisson(4), Empirical({losses.tolist()}))")
    assert total.ppf(below[x] - 2e-9) == x
    assert len(terms()) <= 2
