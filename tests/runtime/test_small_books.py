"""Small books with heavy atoms and unlike rows, against direct convolution or a series."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tests.support import series
from tests.support.grid_book import GridBook, beta_limited_mean, lognormal_limited_mean
from tests.support.models import dist

LENGTH = 1500
WHOLE = np.arange(LENGTH)


def convolved(*masses):
    return reduce(lambda first, second: np.convolve(first, second)[:LENGTH], masses)


def on_values(values, weights):
    return np.bincount(values, weights, LENGTH)


def poisson_sum(rate, values):
    """Of claims that take each of the values with the same chance."""
    counts = [np.arange(LENGTH // value) for value in values]
    each = stats.poisson(rate / len(values))
    return convolved(*(on_values(k * v, each.pmf(k)) for k, v in zip(counts, values, strict=True)))


def tvar_of(masses, p):
    quantile = np.searchsorted(np.cumsum(masses), p)
    return quantile + masses @ np.maximum(WHOLE - quantile, 0) / (1 - p)


@pytest.mark.parametrize("weights", [[1, 0.5], [0.5, 1]])
def test_a_first_row_of_one_amount_does_not_speak_for_the_others(weights):
    claim = "Layer(Mixture([Constant(3), Exponential(scale=1)], weights=[w, 1 - w]), limit=4)"
    book = dist(f"Compound(Poisson(1), {claim})", w=weights).sum()
    small = float(series.compound(series.poisson(0.5), series.gamma(1, 1), "cdf", 0.5))
    assert_allclose(book.cdf(0.5), np.exp(-1.5) * small, 1e-6)


def test_a_layer_on_events_whose_first_has_no_spread():
    model = "Compound(Poisson(0.1), Layer(Beta(mean=m, sd=sd, scale=5), deductible=1, limit=2))"
    mean = np.linspace(2, 1.9, 40)
    book = dist(model, m=mean, sd=np.r_[0, np.ones(39)]).sum()
    share = mean[1:, None] / 5
    size = 25 * share * (1 - share) - 1

    def limited_mean(u):
        ends = (1 + np.minimum(u, 2)) / 5, 1 / 5
        top, bottom = (beta_limited_mean(end, size * share, size * (1 - share)) for end in ends)
        return np.r_[[np.minimum(u, 1)], 5 * (top - bottom)]

    grid = GridBook("Poisson(c)", [0.1] * 40, limited_mean, 1 / 400, 1 << 14)
    assert_allclose(book.tvar(0.995), grid.tvar(0.995), 1e-6)


@settings(max_examples=25)
@given(
    rate=st.sampled_from([0.02, 0.1, 0.5, 3]),
    unit=st.sampled_from([1, 0.1, 7]),
    low=st.sampled_from([0, 1, 2.5, 3]),
    width=st.sampled_from([0.5, 1, 3, np.inf]),
)
def test_an_expectation_between_bounds_takes_just_the_atoms_there(rate, unit, low, width):
    total = dist("u*Compound(Poisson(c), Discrete([1, 3, 4]))", c=rate, u=unit)
    terms = poisson_sum(rate, [1, 3, 4]) * (low <= WHOLE) * (low + width >= WHOLE)
    found = total.expect(lambda x: 1 + x, lb=low * unit, ub=(low + width) * unit)
    assert_allclose(found, terms @ (1 + unit * WHOLE), 1e-8, 1e-14)


def test_a_tenth_of_a_sum_of_books_keeps_its_atoms_apart():
    n, p = [1, 7, 7, 3, 3, 7], [0, 0.2167, 0.0163, 0.0719, 0.0013, 0.8765]
    fixed = dist("Compound(Binomial(n=n, p=p), Constant(u))", n=[4, 5], p=[0.0127, 1], u=[14, 14])
    claim = "Franchise(Empirical([4, 0]), deductible=d, limit=u)"
    terms = {"d": [5, 4, 0, 5, 4, 4], "u": [29, 8, 4, 24, 14, 6]}
    others = dist(f"Compound(Binomial(n=n, p=p), {claim})", n=n, p=p, **terms)
    mean = 14 * (5 + 4 * 0.0127) + 7 * 0.0163 * 2
    assert_allclose((0.1 * (fixed.sum() + others.sum())).expect(), mean / 10, 1e-8)


def test_a_net_from_the_ground_up_has_the_books_own_atom():
    book = dist("Compound(Poisson(c), Exponential(scale=1))", c=[0.5, 0.5]).sum()
    expected = float(series.compound(series.poisson(1), series.gamma(1, 1), "cdf", 2))
    assert_allclose(book.net(deductible=0, limit=2).pmf(0), expected, 1e-7)


def test_a_net_of_a_book_with_both_signs_has_the_atom_at_its_deductible():
    amounts = [-1e6, 1e6, 100.0, 50.0]
    book = dist("u*Bernoulli(0.5)", u=amounts).sum()
    assert_allclose(book.net(deductible=100, limit=50).pmf(100), 4 / 16, 1e-7)


def test_a_cap_leaves_room_for_a_claim_that_is_sure_to_occur():
    sure = "Mixture([Constant(a), Constant(a + 10)], weights=[0.5, 0.5])"
    model = f"{sure} + Compound(Poisson(c), Layer(Lognormal(mu=0, sigma=1), limit=30))"
    book = dist(model, a=[1000, 2000], c=[1, 2]).sum()

    def limited_mean(u):
        return lognormal_limited_mean(np.minimum(u, 30), 0, 1)[None]

    grid = GridBook("Poisson(c)", 3, limited_mean, 1 / 500, 1 << 17)
    points, tails = grid.sf_mid_cell(np.array([12500, 7500, 2500]))
    assert_allclose(book.sf(3000 + points[0]), tails @ [0.25, 0.5, 0.25], 1e-6)


def test_a_tvar_after_other_questions_of_a_sum_with_a_sure_amount():
    loans = dist("u*Bernoulli(p)", p=[1, 0.0529], u=[4, 19]).sum().net(deductible=4, limit=12)
    counts = dist("c*Binomial(n=n, p=p)", p=[0.286, 0.002], n=[5, 1], c=[2, 1]).sum()
    total = (loans + counts).net(deductible=4, limit=1)
    total.cdf([0, 5, 6, 9, 11, 14, 18])
    gross = convolved(
        on_values([4, 11], [0.9471, 0.0529]),
        on_values(2 * np.arange(6), stats.binom.pmf(range(6), 5, 0.286)),
        [0.998, 0.002],
    )
    net = on_values(WHOLE - (WHOLE > 4), gross)
    assert_allclose(total.tvar([0.01, 0.43]), [tvar_of(net, p) for p in (0.01, 0.43)], 1e-7)


def test_the_rough_series_of_a_price_do_not_decide_a_far_quantile():
    model = "Compound(Poisson(c), Net(Empirical([18, 13]), deductible=d, limit=u))"
    rates, claims = [0.1067, 0.1175, 2.4757], [[12, 7], [5, 5], [15, 10]]
    book = dist(model, c=rates, d=[1, 5, 3], u=[6, 19, 3]).sum()
    book.price("wang", 0.4)
    tails = np.cumsum(convolved(*map(poisson_sum, rates, claims))[:0:-1])[::-1]
    for level in np.geomspace(1.3e-11, 1e-14, 12):
        assert book.isf(level) == np.argmax(tails <= level)


@pytest.mark.parametrize("p", [0.3, 0.9123, 0.995])
def test_shares_of_a_quantile_are_those_of_its_own_atom(p):
    values, rates, units = np.array([4, 7, 21, 35]), [0.05, 1.8, 0.003, 2.5], [2, 3, 1, 1]
    model = f"Compound(Poisson(c), u*Empirical({values.tolist()}))"
    masses = convolved(*(poisson_sum(c, u * values) for c, u in zip(rates, units, strict=True)))
    quantile, sizes = np.searchsorted(np.cumsum(masses), p), np.outer(units, values)
    before = np.where(sizes <= quantile, masses[quantile - sizes], 0)
    expected = rates * (sizes * before).mean(axis=1) / masses[quantile]
    found = dist(model, c=rates, u=units).sum().contributions(p, measure="var")
    assert_allclose(found, expected, 1e-6)


def test_the_least_shares_are_not_negative_and_are_within_their_errors():
    rng = np.random.default_rng(0)
    mean = np.r_[rng.lognormal(13, 1.5, 2000), rng.uniform(6e4, 1e5, 2000)]
    sd = mean * np.r_[rng.uniform(0.4, 2, 2000), rng.uniform(0.4, 0.5, 2000)]
    top = mean * rng.uniform(50, 80, 4000)
    claim = "Layer(Beta(mean=m, sd=s, scale=e), deductible=2e6, limit=1e7)"
    book = dist(f"Compound(Poisson(3.5e-4), {claim})", m=mean, s=sd, e=top).sum()
    shares, errors = book.contributions(0.999, full_output=True)
    # No share exceeds the limit times the chance of any payment, over that of the tail.
    size = mean / top * (1 - mean / top) / (sd / top) ** 2 - 1
    paid = stats.beta.sf(2e6 / top, size * mean / top, size * (1 - mean / top))
    assert np.all((shares >= 0) & (shares <= 1e7 * 3.5e-4 * paid / 0.001 + errors))


def test_a_tails_slope_in_the_rate_of_a_rare_row_at_that_rows_limit():
    model = "Compound(Poisson(c), Layer(Exponential(scale=1), limit=u))"
    slopes = dist(model, c=[0.001, 0.1], u=[1, 5]).sum().sensitivities("sf", 1.0, wrt="c")["c"]
    # The cdf holds any claims under the limit, or else one rare claim on it and no other.
    small = float(series.compound(series.poisson(0.101), series.gamma(1, 1), "cdf", 1))
    counts = np.arange(40)
    with_one_more = stats.poisson.pmf(counts, 0.101) @ stats.gamma.cdf(1, counts + 1)
    on_limit = np.exp(-0.101) / np.e
    assert_allclose(slopes[0], small - with_one_more - (1 - 0.001) * on_limit, 1e-4)
