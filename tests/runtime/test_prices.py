"""Expectations, distortion prices and reinstatement premiums, against closed forms and sums."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import spa_gen as sg
from spa_gen.cli import main
from tests.support.models import dist

TOTAL = "Compound(Poisson(3), Exponential(scale=2))"
K = np.arange(200)


@settings(max_examples=10)
@given(a=st.floats(0.05, 2), mean=st.floats(-5, 5))
def test_wangs_transform_shifts_a_normal(a, mean):
    price = dist("Normal(mean=m, sd=2)", m=mean).price("wang", a)
    assert_allclose(price, mean + 2 * a, 1e-8, 1e-8)


def test_the_hazard_transform_lowers_a_paretos_shape_until_the_price_is_infinite():
    prices = dist("Lomax(shape=c, scale=1)", c=[3, 2.02, 2, 1.5]).price("hazard", 0.5)
    assert_allclose(prices, [2, 100, np.inf, np.inf], 1e-6)


def test_the_dual_transform_is_the_mean_of_a_maximum():
    assert_allclose(dist("Exponential(scale=1)").price("dual", [1, 2, 3]), [1, 1.5, 11 / 6], 1e-8)


def test_any_distortion_of_a_count():
    assert_allclose(dist("Poisson(4)").price(np.sqrt), np.sqrt(stats.poisson.sf(K, 4)).sum(), 1e-8)


def test_an_expectation_takes_in_the_atom_of_no_claim():
    assert_allclose(dist(TOTAL).expect(lambda x: np.exp(-x)), np.exp(3 * (1 / 3 - 1)), 1e-8)
    assert_allclose(dist(TOTAL).expect(np.ones_like, ub=0), np.exp(-3), 1e-8)


@pytest.mark.parametrize("conditional", [False, True])
def test_both_ends_of_a_range_count_as_in_scipy(conditional):
    keywords = {"lb": 2, "ub": 6, "conditional": conditional}
    truth = stats.poisson(4).expect(np.square, **keywords)
    assert_allclose(dist("Poisson(4)").expect(np.square, **keywords), truth, 1e-8)


def test_an_infinite_expectation():
    assert dist("Compound(Poisson(2), Lomax(shape=1.5, scale=1))").expect(np.square) == np.inf


def test_the_mean_of_the_largest_claim():
    truth = special.exp1(2) + np.log(2) + np.euler_gamma
    largest = dist("Compound(Poisson(2), Exponential(scale=1))").largest()
    assert_allclose(largest.expect(), truth, 1e-7)


def premium(limit, rates, deductible):
    def layer(start, width):
        return stats.poisson.pmf(K, 4) @ np.clip(K - start, 0, width)

    paid = sum(rate * layer(deductible + k * limit, limit) for k, rate in enumerate(rates))
    return layer(deductible, (len(rates) + 1) * limit) / (1 + paid / limit)


@pytest.mark.parametrize("rates", [[], [0], [1, 0.5]])
def test_reinstatements(rates):
    found = dist("Poisson(4)").reinstatement_premium(2.5, rates=rates, deductible=1)
    assert_allclose(found, premium(2.5, rates, 1), 1e-8)


@pytest.mark.parametrize(
    ("words", "truth"),
    [
        ("price hazard --option parameter=0.5", np.sqrt(stats.poisson.sf(K, 4)).sum()),
        ("expect x^2", 20),
        ("reinstatement_premium 2.5 --option rates=1,0.5", premium(2.5, [1, 0.5], 0)),
    ],
)
def test_on_the_command_line(words, truth):
    result = CliRunner().invoke(main, ["eval", "Poisson(4)", *words.split(), "--format", "json"])
    assert_allclose(json.loads(result.output)[0]["value"], truth, 1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.price("wong", 1), "Did you mean 'wang'"),
        (lambda d: d.price("wang"), "parameter"),
        (lambda d: d.price("hazard", -1), "parameter"),
        (lambda d: d.expect(lb=3, ub=2), "lb"),
        (lambda d: d.reinstatement_premium(0), "limit"),
        (lambda d: d.reinstatement_premium(1, rates=[-1]), "rates"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(sg.MethodError, match=message):
        call(dist(TOTAL))


def test_a_callable_that_cancels_goes_on_as_a_power_in_both_tails():
    assert_allclose((6 - dist("Lomax(shape=1.2, scale=1)")).price(lambda s: s), 1, 1e-6)
    # With g as a power series, each term is a hazard transform of a Lomax.
    k = np.arange(1, 30)
    terms = -((-3 * 0.01) ** k) / special.factorial(k) * 10 / (1.2 * k - 1)
    rare = dist("Compound(Bernoulli(0.01), Lomax(shape=1.2, scale=10))")
    price = rare.price(lambda s: (1 - np.exp(-3 * s)) / (1 - np.exp(-3)))
    assert_allclose(price, terms.sum() / (1 - np.exp(-3)), 1e-6)


@pytest.mark.parametrize("least", [1e-3, 5e-6])
def test_a_callable_that_is_flat_at_both_ends(least):
    price = dist("Exponential(scale=1)").price(lambda s: np.clip((s / least - 1) / 9, 0, 1))
    assert_allclose(price, 1 - np.log(10 * least) - np.log(10) / 9, 1e-8)


def test_a_heavy_tail_far_beyond_its_atoms():
    claim = "Net(Lomax(shape=1.5, scale=3), deductible=10, limit=50)"
    ceded = 6 * ((1 + 10 / 3) ** -0.5 - (1 + 60 / 3) ** -0.5)
    assert_allclose(
        dist(f"Compound(Poisson(0.8), {claim})").price("wang", 0), 0.8 * (6 - ceded), 1e-6
    )
