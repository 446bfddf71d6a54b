"""Large books under a factor, against Gil-Pelaez's sum at each of several hundred of its values."""

import logging
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from spa_gen.runtime.numerics.stencils import Stencils
from tests.support.models import module

KINDS, COPIES = 40, 75
RNG = np.random.default_rng(5)
SIZE, CHANCE = RNG.lognormal(8, 0.6, KINDS), RNG.uniform(0.02, 0.08, KINDS)
VASICEK = "normal_cdf((normal_ppf(pd) - 0.3*Z)/sqrt(0.91))"


def chance(z):
    return special.ndtr((special.ndtri(CHANCE) - 0.3 * z) / np.sqrt(0.91))


def triangle(s):
    """The transform of Beta(2, 1), by a Gauss rule."""
    nodes, weights = special.roots_sh_legendre(24)
    return np.exp(s[..., None] * nodes) @ (2 * nodes * weights)


BOOKS = {
    f"size*Bernoulli({VASICEK})": lambda s, z: np.log1p(chance(z) * np.expm1(s * SIZE)),
    f"Compound(Bernoulli({VASICEK}), Beta(a=2, b=1, scale=size))": lambda s, z: np.log1p(
        chance(z) * (triangle(s * SIZE) - 1)
    ),
    "Compound(Poisson(pd*exp(0.4*Z)), Gamma(shape=2, scale=size*exp(0.1*Z)))": lambda s, z: (
        CHANCE * np.exp(0.4 * z) * ((1 - s * SIZE * np.exp(0.1 * z)) ** -2 - 1)
    ),
    "Compound(Poisson(pd), Normal(mean=size*(0.3 + 0.2*Z), sd=size))": lambda s, z: (
        CHANCE * np.expm1(s * SIZE * (0.3 + 0.2 * z) + (s * SIZE) ** 2 / 2)
    ),
    "size*Poisson(pd*(1 + max(Z - 2, 0))*exp(0.2*Z))": lambda s, z: (
        CHANCE * (1 + max(z - 2, 0)) * np.exp(0.2 * z) * np.expm1(s * SIZE)
    ),
}
"""Each with the CGFs of its kinds of row, given the factor."""


def total_of(text):
    rows = {"size": np.repeat(SIZE, COPIES), "pd": np.repeat(CHANCE, COPIES)}
    return module(f"WithFactors({text}, Z=Normal(mean=0, sd=1))").distribution(**rows).sum()


def given_factor(cgf, x):
    """The tail at x, and each kind of row's mean times the chance of that tail."""
    nudge = 1e-4 / SIZE.mean()

    def slopes(s):
        near, far = (cgf(s + k * nudge) - cgf(s - k * nudge) for k in (1, 2))
        return (8 * near - far) / (12 * nudge)

    means = slopes(np.zeros(1))
    mean, spread = COPIES * means.sum(), np.sqrt(-2 * COPIES * cgf(1j * np.r_[nudge]).real.sum())
    spread /= nudge
    if abs(x - mean) > 12 * spread:
        return np.r_[1, means] * (x < mean)
    t = 2 * np.pi / (30 * spread) * (halves := np.arange(64)[:, None] + 0.5)
    terms = np.exp(COPIES * cgf(1j * t).sum(axis=1, keepdims=True) - 1j * t * x) / halves
    return np.r_[1, means] / 2 + (terms * np.c_[np.ones(64), slopes(1j * t)]).imag.sum(0) / np.pi


@cache
def true_values(cgf, x):
    nodes, weights = special.roots_sh_legendre(8)
    scores = (np.arange(-7, 7, 0.25)[:, None] + 0.25 * nodes).ravel()
    values = [given_factor(lambda s, z=z: cgf(s, z), x) for z in scores]
    tail, *shares = (0.25 * np.tile(weights, 56) * stats.norm.pdf(scores)) @ values
    return tail, np.array(shares)


@pytest.mark.parametrize("text", BOOKS)
def test_a_few_series_give_the_tail_and_its_means(text, caplog):
    total = total_of(text)
    with caplog.at_level(logging.DEBUG, "spa_gen"):
        x = float(total.ppf(0.99))
    tail, shares = true_values(BOOKS[text], x)
    excess = COPIES * shares.sum() - x * tail
    assert_allclose(tail, 0.01, rtol=1e-6)
    assert_allclose([total.sf(x), total.cdf(x)], [tail, 1 - tail], rtol=1e-6)
    assert_allclose(total.stop_loss(x), excess, rtol=1e-6)
    assert_allclose(total.limited_mean(x), total.mean() - excess, rtol=1e-6)
    served = re.findall(r"anchors: (\d+) of \d+ values, by (\d+) series", caplog.text)
    gain = 1 if "max" in text else 3  # A kink in the factor takes many anchors beside it.
    assert any(int(values) >= gain * int(series) > 0 for values, series in served)


@pytest.mark.parametrize("text", list(BOOKS)[::2])
def test_shares(text):
    total = total_of(text)
    tail, shares = true_values(BOOKS[text], float(total.ppf(0.99)))
    assert_allclose(total.contributions(0.99)[::COPIES], shares / tail, rtol=1e-5)


def test_shares_where_the_book_swings_to_and_fro_with_the_factor():
    """The first anchors are then all alike. One period of the swing has each of its states."""
    sizes = np.random.default_rng(0).lognormal(0, 1, 1500)
    text = "WithFactors(size*Poisson(0.15*(1.5 + sin(3*Z))), Z=Normal(mean=0, sd=1))"
    angles, x = np.linspace(0, 2 * np.pi, 200, endpoint=False), 0.41 * sizes.sum()
    weights = stats.norm.pdf((angles + 2 * np.pi * np.arange(-4, 5)[:, None]) / 3).sum(axis=0)
    rates, halves = 0.15 * (1.5 + np.sin(angles)), np.arange(200) + 0.5
    t = halves * np.pi / sizes.sum()
    waves = np.exp(1j * np.outer(t, sizes))
    terms = np.exp(np.outer(rates, (waves - 1).sum(axis=1)) - 1j * t * x) / (np.pi * halves)
    tail = weights @ (0.5 + terms.imag.sum(axis=1)) / weights.sum()
    shares = sizes * (weights * rates @ (0.5 + (terms @ waves).imag)) / weights.sum() / tail
    total = module(text).distribution(size=sizes).sum()
    found, error = total.contributions(1 - tail, rtol=1e-2, full_output=True)
    assert np.all(abs(found - shares) <= error)


def test_a_narrow_surge_between_the_anchors_is_not_lost():
    text = "size*Poisson(pd*(exp(0.2*Z) + 0.2*exp(-((Z - 2.1)/0.15)**2)))"

    def cgf(s, z):
        surge = 0.2 * np.exp(-(((z - 2.1) / 0.15) ** 2))
        return CHANCE * (np.exp(0.2 * z) + surge) * np.expm1(s * SIZE)

    x = 1.6 * COPIES * (CHANCE @ SIZE)
    assert_allclose(total_of(text).sf(x), true_values(cgf, x)[0], rtol=1e-6)


def test_nor_is_one_in_a_few_rows_whose_claims_have_no_closed_form():
    claim, surge = "Layer(Exponential(scale=1), limit=4)", "exp(-((Z - 2)/0.1)**2)"
    model = f"Compound(Poisson(exp(0.1*Z)*(1 + g*{surge})), {claim})"
    total = module(f"WithFactors({model}, Z=Normal(mean=0, sd=1))")
    total = total.distribution(g=1.0 * (np.arange(300) < 30)).sum()
    z, halves = np.linspace(-7, 7, 2801), np.arange(200) + 0.5
    s, counts = (
        1j * np.pi * halves / 600,
        np.exp(0.1 * z) * (300 + 30 * np.exp(-100 * (z - 2) ** 2)),
    )
    claims = (1 - s * np.exp(4 * (s - 1))) / (1 - s)
    tails = 0.5 + (np.exp(np.outer(counts, claims - 1) - 380 * s) / halves).imag.sum(1) / np.pi
    assert_allclose(total.sf(380), 0.005 * stats.norm.pdf(z) @ tails, rtol=1e-6)


def test_a_fine_lattice_keeps_its_steps():
    sizes, step = np.rint(SIZE * 20), 1.0
    rows = {"size": np.repeat(sizes, COPIES), "pd": np.repeat(CHANCE, COPIES)}
    text = "WithFactors(size*Poisson(pd*exp(0.2*Z)), Z=Normal(mean=0, sd=1))"
    total, x = module(text).distribution(**rows).sum(), np.rint(1.5 * COPIES * CHANCE @ sizes)
    scores, weights = np.polynomial.hermite_e.hermegauss(200)

    def cgf(s, z):
        return CHANCE * np.exp(0.2 * z) * np.expm1(s * sizes / 20)

    # On a lattice the tail is the smooth one midway between atoms.
    tails = [given_factor(lambda s, z=z: cgf(s, z), (x + step / 2) / 20)[0] for z in scores]
    found = total.sf([x, x + 0.9 * step])
    assert_allclose(found, weights @ tails / weights.sum(), rtol=1e-7)


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(5, 20))
def test_stencils_are_exact_for_polynomials_and_their_checks_show_noise(seed, count):
    rng = np.random.default_rng(seed)
    anchors = np.linspace(-1, 1, count) + rng.uniform(-0.3, 0.3, count) / count
    places, curve = rng.uniform(-0.9, 0.9, 30), np.polynomial.Polynomial(rng.normal(size=3))
    stencils = Stencils.of(anchors, places, 8)
    assert stencils.is_known.all()
    assert_allclose(curve(anchors) @ stencils.weights, curve(places), atol=1e-11)
    assert_allclose(curve(anchors) @ stencils.checks, 0, atol=1e-10)
    assert np.all(abs((-1.0) ** np.arange(count) @ stencils.checks[0]) > 1)
