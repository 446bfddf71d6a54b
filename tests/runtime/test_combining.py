"""Sums, multiples and treaty terms of distributions, against series and plain enumeration."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import spa_gen as sg
from spa_gen.runtime.inversion.series.solutions import solutions_of
from tests.support.models import dist

GAMMA = "Compound(Poisson(c), Gamma(shape=2, scale=b))"
SHOCK = "WithFactors({}, G=Gamma(shape=4, rate=4))".format
COUNTS = np.arange(1, 150)


def sf(x, rate, scale=1.0):
    """Of a Poisson number of gamma claims with the shape 2."""
    tails = special.gammaincc(2 * COUNTS, np.maximum(np.asarray(x)[..., None], 0) / scale)
    return np.where(np.less(x, 0), 1.0, tails @ stats.poisson.pmf(COUNTS, rate))


def area(function, *edges):
    pairs = zip(edges, edges[1:], strict=False)
    return sum(integrate.quad(function, *each, epsabs=0, epsrel=1e-11)[0] for each in pairs)


def isf(tail, p, high=1e3):
    return optimize.brentq(lambda x: tail(x) - p, 0, high, xtol=1e-13)


def book(rows=200, rate=6.0, scale=1.0):
    return dist(GAMMA, c=np.linspace(1, 3, rows) * rate / (2 * rows), b=scale).sum()


EXPOSURE, CHANCE = np.array([1.37, 2.113, 4.9, 7.0301]), np.array([0.1, 0.2, 0.05, 0.02])
DEFAULTS = (np.arange(16)[:, None] >> np.arange(4)) & 1
LOST, WEIGHTS = DEFAULTS @ EXPOSURE, np.where(DEFAULTS, CHANCE, 1 - CHANCE).prod(axis=1)


def loans():
    return dist("e*Bernoulli(p)", e=EXPOSURE, p=CHANCE).sum()


def test_two_books_add_and_each_has_a_share():
    def tail(x):
        return WEIGHTS @ sf(x - LOST, 6)

    both, q = book() + loans(), isf(tail, 0.005)
    tvar = q + area(tail, q, 300) / 0.005
    of_loans = (WEIGHTS * LOST) @ sf(q - LOST, 6) / 0.005
    assert_allclose([both.ppf(0.995), both.tvar(0.995)], [q, tvar], 1e-8)
    assert_allclose(both.contributions(0.995), [tvar - of_loans, of_loans], 1e-7)
    assert_allclose(both.mean(), 12 + EXPOSURE @ CHANCE, 1e-12)
    assert_allclose(both.var(), 36 + EXPOSURE**2 @ (CHANCE * (1 - CHANCE)), 1e-12)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(0.05, 20), st.booleans(), st.floats(-50, 50), st.floats(1, 40))
def test_a_multiple_and_an_amount_only_move_a_book(size, is_mirrored, amount, x):
    scale = -size if is_mirrored else size
    moved = scale * book() + amount
    tail = moved.cdf if is_mirrored else moved.sf
    assert_allclose(tail(scale * x + amount), sf(x, 6), 1e-9)
    assert_allclose([moved.mean(), moved.std()], [12 * scale + amount, 6 * size], 1e-12, 1e-12)


def test_quantiles_of_a_moved_book_keep_their_digits_near_zero():
    q = isf(lambda x: sf(x, 6), 0.005)
    assert_allclose((0.7 * book() + 5).ppf(0.995), 0.7 * q + 5, 1e-10)
    assert_allclose((book() - 31).ppf(0.995), q - 31, 1e-9)


def test_rows_that_share_a_factor_add_up_after_their_terms():
    rows = dist(SHOCK("Poisson(c*G)"), c=[1.0, 3.0])
    total = rows.layer(limit=[1, 2]).sum()
    assert_allclose(total.pmf(0), 2.0**-4, 1e-6)


def test_a_book_with_repeated_rows_gives_each_its_share():
    rates, scales = np.linspace(0.01, 0.05, 200), np.resize([1.0, 2.0], 200)
    merged = dist(GAMMA, c=[rates[::2].sum(), rates[1::2].sum()], b=[1.0, 2.0]).sum()
    per_claim = merged.contributions(0.99) / [rates[::2].sum(), rates[1::2].sum()]
    shares = dist(GAMMA, c=rates, b=scales).sum().contributions(0.99)
    assert_allclose(shares, rates * np.resize(per_claim, 200), 1e-9)


def test_a_moved_atom_keeps_its_mass():
    assert_allclose((0.7 * book() + 0.1).pmf(0.1), np.exp(-6), 1e-10)
    assert_allclose((5 - book() / 3).pmf(5), np.exp(-6), 1e-10)


def test_a_difference_has_both_tails():
    margin = dist("Poisson(c)", c=[1.0, 2.0]).sum() - dist("Poisson(c)", c=2.5)
    k = np.array([-9, -1, 0, 4, 15])
    assert_allclose(margin.sf(k), stats.skellam.sf(k, 3, 2.5), 1e-8)


def test_rows_broadcast():
    rates, others, scales = np.array([[1.0], [4.0]]), np.array([0.5, 1, 2]), np.array([1, 2, 3.0])
    total = scales * (dist(GAMMA, c=rates, b=1) + dist(GAMMA, c=others, b=1))
    expected = [[sf(9 / k, a + b) for b, k in zip(others, scales, strict=True)] for a in (1, 4)]
    assert_allclose(total.sf(9), expected, 1e-10)
    assert total.contributions(0.9).shape == (2, 3, 2)


def test_groups_take_terms_each_and_then_add_up():
    regions = dist(GAMMA, c=[1.0, 2.0, 3.0], b=1).sum(by=["north", "south", "north"])
    paid = regions.layer(deductible=[10, 5], limit=4)
    means = [area(lambda x, c=c: sf(x, c), d, d + 4) for c, d in ((4, 10), (2, 5))]
    assert_allclose(paid.mean(), means, 1e-6)
    assert_allclose(paid.sum().pmf(8), sf(14, 4) * sf(9, 2), 1e-6)
    assert (2 * regions).labels == ["north", "south"]


def test_a_stop_loss_on_a_book():
    paid = book().layer(deductible=20, limit=10)
    mean = area(lambda x: sf(x, 6), 20, 30)
    second = area(lambda y: 2 * y * sf(20 + y, 6), 0, 10)
    assert_allclose([paid.mean(), paid.var()], [mean, second - mean**2], 1e-6)
    assert_allclose(paid.pmf([0, 10]), [1 - sf(20, 6), sf(30, 6)], 1e-6)


def test_a_tower_and_its_net_make_up_the_whole():
    terms = {"deductible": [15, 25], "limit": [10, np.inf], "share": [0.5, 0.8]}
    ceded, net = book().ceded(**terms), book().net(**terms)
    mean = 0.5 * area(lambda x: sf(x, 6), 15, 25) + 0.8 * area(lambda x: sf(x, 6), 25, 300)
    assert_allclose([ceded.mean(), net.mean()], [mean, 12 - mean], 1e-6)
    assert_allclose([ceded.sf(9), net.sf(21)], sf(30, 6), 1e-6)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_spread_of_a_net_book_ends_where_its_tail_does(seed):
    rng = np.random.default_rng(seed)
    rates, scale = rng.uniform(0.002, 0.02, 2000), rng.uniform(800, 1200)
    net = dist(GAMMA, c=rates, b=scale).sum().net(deductible=55e3, limit=15e3)

    def moment(power):
        def tail(x):
            return power * x ** (power - 1) * sf(x + 15e3 * (x >= 55e3), rates.sum(), scale)

        return area(tail, 0, 55e3, 3e5)

    assert_allclose(net.var(), moment(2) - moment(1) ** 2, 1e-6)


def test_a_net_total_adds_to_another():
    total, x = book().net(deductible=20, limit=10) + loans(), 24.5
    expected = WEIGHTS @ sf(np.where(x - LOST < 20, x - LOST, x - LOST + 10), 6)
    assert_allclose(total.sf(x), expected, 2e-6)


def test_the_law_of_a_layer_on_limited_policies_has_their_atoms():
    """The total is k limits if it has k claims that reach the limit, and no others."""
    model = "Compound(Poisson(c), Layer(Exponential(scale=1), limit=1))"
    paid = dist(model, c=np.full(40, 0.075)).sum().layer(limit=2.5)
    with np.errstate(all="ignore"):
        places, masses = paid._part.listed_atoms()
    expected = np.exp(-3) * (3 / np.e) ** np.arange(3) / [1, 1, 2]
    assert_allclose([masses[places == k].sum() for k in range(3)], expected, 1e-6)


def test_a_linear_factor_of_one_name_is_one_draw():
    both = dist(SHOCK("Poisson(c*G)"), c=[1, 2.0]).sum() + dist(SHOCK("Poisson(k*G)"), k=1.0)
    count, k = stats.nbinom(4, 0.5), np.arange(25)
    assert_allclose(both.pmf(k), count.pmf(k), 1e-9)
    assert_allclose(both.var(), count.var(), 1e-12)
    assert_allclose(both.contributions(0.99) / both.tvar(0.99), [0.75, 0.25], 1e-8)
    assert_allclose(both.rvs(100_000, rng=1).var(), count.var(), 0.03)


def test_any_other_factor_of_one_name_is_averaged_over_once():
    model = "WithFactors(Binomial(n=n, p=U), U=Beta(a=2, b=5))"
    both, k = dist(model, n=4) + dist(model, n=6), np.arange(10)
    assert_allclose(both.sf(k), stats.betabinom.sf(k, 10, 2, 5), 1e-6)
    assert_allclose(both.contributions(0.9) / both.tvar(0.9), [0.4, 0.6], 1e-5)


def test_a_factor_is_shared_through_a_layer():
    capped = dist(SHOCK("Poisson(c*G)"), c=2.0).layer(limit=1)
    both = capped + dist(SHOCK("Poisson(c*G)"), c=1.0)
    assert_allclose(both.pmf(0), (1 + 3 / 4) ** -4, 1e-6)


def test_factors_of_other_names_are_independent():
    other = dist("WithFactors(Poisson(c*H), H=Gamma(shape=4, rate=4))", c=4.0)
    both = dist(SHOCK("Poisson(c*G)"), c=4.0) + other
    assert_allclose(both.sf(12), stats.nbinom.sf(12, 8, 0.5), 1e-9)


def test_the_largest_claim_of_a_sum_and_a_layer_on_it():
    largest = (book() + 2 * dist(GAMMA, c=1, b=1)).largest()

    def tail(x):
        return -np.expm1(-6 * special.gammaincc(2, x) - special.gammaincc(2, x / 2))

    assert_allclose(largest.sf(9), tail(9), 1e-9)
    assert_allclose(largest.layer(deductible=5, limit=3).mean(), area(tail, 5, 8), 1e-6)


@pytest.mark.parametrize(("scale", "limit"), [(2, np.inf), (1, 4)])
def test_an_average_over_a_factor_keeps_its_calls_under_terms(scale, limit):
    count, k = dist("WithFactors(Binomial(n=n, p=U), U=Beta(a=2, b=5))", n=10), np.arange(11)
    paid = scale * count + 1 if limit == np.inf else count.layer(limit=limit)
    values = scale * k + 1 if limit == np.inf else np.minimum(k, limit)
    masses = stats.betabinom.pmf(k, 10, 2, 5)
    mean, second = masses @ values, masses @ values**2
    assert_allclose([paid.mean(), paid.var()], [mean, second - mean**2], 1e-6)
    assert_allclose(paid.expect(np.square), second, 1e-6)
    assert_allclose(paid.stop_loss(3), masses @ np.maximum(values - 3, 0), 1e-6)


def test_a_layer_on_a_largest_claim_has_moments_and_prices():
    def tail(y):
        return -np.expm1(-6 * special.gammaincc(2, y + 3))

    paid, second = (
        book().largest().layer(deductible=3, limit=4),
        area(lambda y: 2 * y * tail(y), 0, 4),
    )
    assert_allclose(paid.var(), second - area(tail, 0, 4) ** 2, 1e-6)
    wang = area(lambda y: special.ndtr(special.ndtri(tail(y)) + 0.2), 0, 4)
    assert_allclose(paid.price("wang", 0.2), wang, 1e-6)


def test_a_stop_loss_on_loans_in_cents_has_moments_and_prices():
    """Against the inverse FFT of the exact transform, on a grid of cents."""
    rng = np.random.default_rng(5)
    cents, chance = rng.integers(5000, 40_000, 1500), 0.05
    spectrum = np.exp(chance * (np.fft.rfft(np.bincount(cents, minlength=1 << 22)) - cents.size))
    tail = 1 - np.cumsum(np.fft.irfft(spectrum))[1_800_000:2_200_000]
    paid = dist("e*Poisson(p)", e=cents / 100, p=chance).sum().layer(deductible=18e3, limit=4e3)
    mean, second = tail.sum() / 100, (2 * np.arange(tail.size) + 1) @ tail / 1e4
    assert_allclose([paid.mean(), paid.var()], [mean, second - mean**2], 2e-6)
    # Its error bound counts the steps of a cent, and so is about 2e-6.
    assert_allclose(paid.expect(np.square, rtol=1e-5), second, 2e-6)


def test_combined_groups_have_values_at_the_edges():
    doubled = 2 * dist(GAMMA, c=[1.0, 2.0, 3.0], b=1).sum(by=[0, 1, 0])
    assert_allclose([doubled.tvar(0), doubled.stop_loss(-1) - 1], [[16, 8]] * 2, 1e-12)


def test_rows_that_stem_from_different_rows_may_still_be_summed():
    totals = (dist(GAMMA, c=[1.0, 2.0], b=1) * [[1], [2]]).sum(axis=1)
    assert_allclose(totals.sf(8), sf([8, 4], 3), 1e-9)
    with pytest.raises(sg.MethodError, match="stem from one"):
        pickle.loads(pickle.dumps(totals)).sum()


def test_a_tail_mean_just_past_the_atom_at_zero():
    p = np.exp(-3) + 1.3e-5
    q = isf(lambda x: sf(x, 3), 1 - p)
    expected = q + (6 - area(lambda x: sf(x, 3), 0, q)) / (1 - p)
    assert_allclose(book(50, rate=3).tvar(p), expected, 1e-10)


def test_draws_follow_the_terms():
    draws = (book().layer(deductible=10, limit=5) - loans()).rvs(40_000, rng=3)
    mean = area(lambda x: sf(x, 6), 10, 15) - EXPOSURE @ CHANCE
    assert abs(draws.mean() - mean) < 4 * draws.std() / 200
    assert draws.max() == 5


def test_a_pickle_keeps_the_terms_and_where_they_stem_from():
    one = book()
    paid, whole = pickle.loads(pickle.dumps((0.5 * one.layer(deductible=20) + 1, one)))
    assert_allclose(paid.sf(3), sf(24, 6), 1e-6)
    with pytest.raises(sg.MethodError, match="stem from one"):
        whole - paid


def test_threads_may_share_one_distribution():
    total, x = book(), np.linspace(1, 45, 1500)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(total.sf, [x, x[:9], x[::-1], 30.0, x, x[-5:]] * 2))
    for value, points in zip(found, [x, x[:9], x[::-1], 30.0, x, x[-5:]] * 2, strict=True):
        assert_allclose(value, sf(points, 6), 1e-9)


def test_what_is_kept_is_bounded():
    total = book()
    for x in np.geomspace(0.01, 400, 40):
        total.sf(x)
    assert 0 < len(solutions_of(total._part).entries) <= 12


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda one: one + one, sg.MethodError, "stem from one"),
        (lambda one: one - one.layer(deductible=3), sg.MethodError, "stem from one"),
        (lambda one: one.layer(deductible=[1, 5], limit=4).sum(), sg.MethodError, "stem from one"),
        (lambda one: (one + dist(GAMMA, c=[1, 2], b=1)).sum(), sg.MethodError, "stem from one"),
        (lambda one: (one + 100).largest(), sg.MethodError, "amount added"),
        (lambda one: one * book(), sg.ParameterError, "real numbers"),
        (lambda one: one * np.nan, sg.ParameterError, "finite"),
        (lambda one: one / 0, sg.ParameterError, "finite"),
        (lambda one: one + "3 or so", sg.ParameterError, "real numbers"),
        (lambda one: one * [1, 2] + [1, 2, 3], sg.ParameterError, "broadcast"),
        (lambda one: one.layer(deductible=-1), sg.ParameterError, "deductible"),
        (lambda one: one.ceded(deductible=[1, 2], limit=5), sg.ParameterError, "overlap"),
        (lambda one: one.net(deductible=[1, 9], limit=[1, 2, 3]), sg.ParameterError, "length"),
        (lambda one: one.layer(limit=5).largest().sf(1), sg.MethodError, "[Ll]argest"),
        (lambda one: (one.largest() + loans()).sf(1), sg.MethodError, "no transform"),
    ],
)
def test_what_has_no_meaning_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make(book())


def test_a_factor_must_be_declared_alike():
    other = dist("WithFactors(Poisson(c*G), G=Gamma(shape=5, rate=5))", c=1.0)
    with pytest.raises(sg.ParameterError, match="declared alike"):
        dist(SHOCK("Poisson(c*G)"), c=1.0) + other


def test_heavy_tails_on_both_sides_are_refused():
    heavy = "Compound(Poisson(c), Lognormal(mean=1, cv=2))"
    with pytest.raises(sg.MethodError):
        (dist(heavy, c=2) - dist(heavy, c=1)).sf(1)


def test_layers_of_small_totals_of_fixed_amounts_go_on_into_sums():
    loans = sg.build("e*Bernoulli(0.3)")
    layer = loans.distribution(e=[30, 2.6, 0.19, 1.3]).sum().layer(deductible=31.3, limit=0.27)
    assert_allclose((1 - layer).sf(0.9), 1 - 0.3 * (0.3 + 0.7 * 0.09), 1e-9)
    layer = sg.build("2.8*Poisson(2)").distribution().layer(deductible=2.7, limit=0.2)
    total = layer + loans.distribution(e=[4, 0.6, 1, 0.6]).sum()
    assert_allclose(total.sf(2.6), 0.3, 1e-6)  # The others come to 2.4 at most.


def test_each_group_times_its_own_multiple():
    rows = dist("Compound(Poisson(c), Gamma(shape=2, scale=1))", c=[1, 2, 3, 4])
    assert_allclose((rows.sum(by=[0, 0, 1, 1]) * np.array([0.0, 3])).mean(), [0, 42])
