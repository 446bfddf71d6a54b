"""Totals that lie away from 0 or below it, mostly against adding one loan at a time."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter
from tests.support.loans import loans, masses_of, tails_of
from tests.support.models import dist

SIZES, CHANCES = loans(3, [0.002, 0.05, 0.6], rows=60, median=8)


def book_of(sizes, chances):
    return dist("size*Bernoulli(pd)", size=sizes, pd=chances).sum()


def profit_in_rows(premium, sizes, chances):
    fees = np.r_[premium, 0 * sizes[1:]]
    return dist("fee - size*Bernoulli(pd)", fee=fees, size=sizes, pd=chances).sum()


def profit_on_total(premium, sizes, chances):
    return premium - book_of(sizes, chances)


def law_of_profit(premium, sizes, chances):
    masses = masses_of(sizes, chances)[::-1]
    return premium - np.arange(masses.size)[::-1], masses


def tail_mean(places, masses, level):
    quantile = places[np.argmax(np.cumsum(masses) >= level)]
    return quantile + masses @ np.maximum(places - quantile, 0) / (1 - level)


@pytest.mark.parametrize(
    ("profit", "premium", "chances"),
    [
        (profit_on_total, 50, CHANCES),
        (profit_on_total, 100_000, CHANCES),
        (profit_on_total, 50, CHANCES / 20),
        (profit_in_rows, 50, CHANCES),
        (profit_in_rows, 50, CHANCES / 20),
        (profit_in_rows, 0, CHANCES / 20),
    ],
)
def test_a_premium_less_a_book(profit, premium, chances):
    places, masses = law_of_profit(premium, SIZES, chances)
    found, mean, tails = profit(premium, SIZES, chances), masses @ places, tails_of(masses)
    for level in (0.003, 0.991):
        assert found.ppf(level) == places[np.argmax(np.cumsum(masses) >= level)]
    assert_allclose(found.tvar(0.9), tail_mean(places, masses, 0.9), 1e-10)
    assert_allclose(found.limited_mean(3), masses @ np.minimum(places, 3), 1e-10)
    distorted = stats.norm.sf(stats.norm.isf(np.minimum(tails, 1)) - 0.3)
    assert_allclose(found.price("wang", 0.3), places[0] + distorted.sum(), 1e-9)
    assert_allclose(found.expect(lambda x: (x - mean) ** 2), masses @ (places - mean) ** 2, 1e-9)


def test_a_tail_with_no_error_bound_makes_an_expectation_warn(monkeypatch):
    solved = SeriesInverter.value

    def lost_far_out(self, kind, x, goal):
        found = solved(self, kind, x, goal)
        return found.unless(x > 400, Estimate(found.scale, found.value, np.inf))

    monkeypatch.setattr(SeriesInverter, "value", lost_far_out)
    with pytest.warns(UserWarning, match="tolerance"):
        value, error = book_of(SIZES, CHANCES).expect(lambda x: x, full_output=True)
    assert abs(value - SIZES @ CHANCES) <= error


def test_a_quantile_on_the_loans_that_are_already_lost():
    chances = np.r_[1, 1, CHANCES[2:] / 20]
    assert book_of(SIZES, chances).ppf(0.01) == SIZES[:2].sum()


def test_one_mass_of_a_thousand_loans():
    sizes, chances = loans(4, [0.02, 0.2], rows=1000, median=30)
    masses = masses_of(sizes, chances)
    x = np.argmax(tails_of(masses) <= 0.01)
    assert_allclose(book_of(sizes, chances).pmf(x), masses[x], 1e-10)


def test_a_level_that_ties_with_an_atom_of_a_layer():
    layer = book_of([1000, 40_000], [0.02, 0.02]).layer(deductible=40_000, limit=2)
    assert (-layer).ppf(0.02**2) == -2


def test_a_low_quantile_of_equal_loans():
    sizes, chances = np.ones(999, int), np.repeat([0.02, 0.11, 0.3], 333)
    masses, book = masses_of(sizes, chances), book_of(1000 * sizes, chances)
    places = 1000 * np.arange(masses.size)
    assert book.ppf(0.1) == places[np.argmax(np.cumsum(masses) >= 0.1)]
    assert_allclose(book.tvar(0.1), tail_mean(places, masses, 0.1), 1e-10)


def test_where_a_factor_makes_the_density_jump_it_is_the_limit_from_the_right():
    model = "WithFactors(I*Discrete([400, 1000], weights=[0.7, 0.3]), I=Uniform(low=1, high=1.25))"
    assert_allclose(dist(model).pdf([400, 1000]), [0.7 / 100, 0.3 / 250], 1e-6)


def test_a_limited_mean_with_no_mean_below():
    assert (5 - dist("Compound(Poisson(2), Lomax(shape=0.8, scale=1))")).limited_mean(0) == -np.inf


def test_many_far_quantiles_of_minus_a_total():
    total = dist("Compound(Poisson(1), Layer(Lognormal(mu=0, sigma=1.5), limit=5))")
    cells = -np.diff(np.r_[1, stats.lognorm(1.5).sf((np.arange(500) + 0.5) / 100), 0])
    masses, weighted = np.zeros(7000), (np.arange(501) * cells)[:0:-1]
    masses[0] = np.exp(cells[0] - 1)
    for k in range(1, masses.size):  # Panjer's recursion.
        masses[k] = weighted[max(500 - k, 0) :] @ masses[max(k - 500, 0) : k] / k
    chosen = np.array([k for k in range(50, 4400, 11) if 5 < k % 500 < 495])
    assert_allclose((-total).ppf(tails_of(masses)[chosen]), -(chosen + 0.5) / 100, 2e-5)


def test_decimal_amounts_that_cancel():
    profit = 0.3 - 0.1 * dist("Poisson(1)")
    for found in (profit.expect(np.ones_like, lb=0), profit.expect(lambda x: x >= 0)):
        assert_allclose(found, stats.poisson.cdf(3, 1), 1e-8)
    hedged = 2.3 - 0.7 * book_of([-40000, 40000, 2500], [0.9, 1, 0.5])
    assert_allclose(hedged.expect(np.ones_like, lb=2.3, ub=3.3), 0.9 * 0.5, 1e-8)
    rows = {"size": [2500, -4000, 1000], "pd": [0.9, 1, 0.1], "fee": [2.3, -0.1, -0.1]}
    book = dist("fee - size*Bernoulli(pd)", **rows).sum()
    assert_allclose([book.cdf(502.1), book.pmf(502.1)], 0.9 * 0.1, 1e-10)


@settings(max_examples=15)
@given(
    sizes=st.lists(st.sampled_from([-4000, -1000, 1000, 2500]), min_size=4, max_size=4),
    chances=st.lists(st.sampled_from([0.001, 0.02, 0.5, 0.9]), min_size=4, max_size=4),
    scale=st.sampled_from([1, -1, -0.7]),
)
def test_the_cdf_at_an_atom_gives_that_atom(sizes, chances, scale):
    profit = 2.3 + scale * book_of(sizes, chances)
    lost = np.array([*product([0, 1], repeat=4)])
    is_likely = np.where(lost, chances, 1 - np.array(chances)).prod(axis=1) > 1e-7
    atoms = 2.3 + scale * (lost @ sizes)[is_likely]
    assert_allclose(profit.ppf(profit.cdf(atoms)), atoms, 0, 1e-9)
    assert_allclose(profit.isf(profit.sf(atoms)), atoms, 0, 1e-9)


def test_the_spread_of_a_layer_with_too_many_atoms_to_list():
    sizes = np.round(np.random.default_rng(5).lognormal(8, 0.2, 10), 2)
    model = "WithFactors(size*Poisson(0.01*G), G=Gamma(shape=2, rate=2))"
    layer = dist(model, size=sizes).sum().layer(deductible=4000, limit=8000)
    # The count of losses is negative binomial, and seven of them exhaust the layer.
    sums, moments, left = np.zeros(1), np.zeros(2), 1.0
    for count in range(7):
        chance, paid = stats.nbinom.pmf(count, 2, 2 / 2.1), np.clip(sums - 4000, 0, 8000)
        moments, left = moments + chance * np.array([paid.mean(), (paid**2).mean()]), left - chance
        sums = np.add.outer(sums, sizes).ravel() if count < 6 else sums
    assert 7 * sizes.min() > 12_000
    mean, square = moments + left * np.array([8000, 8000**2])
    assert_allclose(layer.var(), square - mean**2, 1e-6)


def test_a_constant_leaves_a_difference_under_inflation_as_it_is():
    model = "WithFactors(I*Exponential(scale=s), I=Lognormal(mu=0, sigma=0.1))"
    difference = dist(model, s=2) - dist(model, s=1)
    assert_allclose([(10 + difference).sf(10), (2 * difference).sf(0)], 2 / 3, 1e-6)
    model = (
        "WithFactors(Compound(Poisson(n), Gamma(shape=2, scale=I)), I=Lognormal(mu=0, sigma=0.1))"
    )
    first, second = dist(model, n=1), dist(model, n=2)
    shifted = (10 + first + second).sf(17, method="saddlepoint")
    assert_allclose(shifted, (first + second).sf(7), 0.02)


def test_a_premium_less_groups_under_a_shock_leaks_no_warning():
    claim = "Layer(Lognormal(mean=size, cv=2), limit=40)"
    model = f"WithFactors(Compound(Poisson(0.5*G), {claim}), G=Gamma(shape=25, rate=25))"
    profit = 60 - dist(model, size=[1, 2, 3]).sum(by=[0, 1, 0])
    assert_allclose(profit.pmf(60), (1 + np.array([1, 0.5]) / 25) ** -25, 1e-6)
