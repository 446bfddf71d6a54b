"""Hard values: each is right, or warns with an error that covers the truth."""

import math
import warnings
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, integrate, special, stats

import spa_gen as sg
from tests.support import series
from tests.support.grid_book import lognormal_limited_mean
from tests.support.models import dist

GAMMA = "Compound(Poisson(100), Gamma(shape=2, scale=500))"
LIMITED = "Compound(Poisson(3), Layer(Exponential(scale=1), limit=1))"


def with_warnings(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), [each.message for each in caught]


# The saddlepoint approximation.


def rare_variant(carriers):
    """The score test's distribution, some points near its mean, and the tails there."""
    x, hits = -carriers / 20_000 * np.array([191.3, 196.7, 199.1]), np.arange(carriers + 1)
    others = np.ceil((hits - x[:, None]) * 20_000 / carriers) - 1
    exact = stats.binom.cdf(others, 20_000, 0.01) @ stats.binom.pmf(hits, carriers, 0.01)
    score = dist("w*Binomial(n=n, p=0.01)", w=[1, -carriers / 20_000], n=[carriers, 20_000])
    return score.sum(), x, exact


@pytest.mark.parametrize("carriers", [16, 20, 24, 32, 40])
def test_the_saddlepoint_makes_no_false_discovery(carriers):
    score, x, exact = rare_variant(carriers)
    found, caught = with_warnings(lambda: score.sf(x, method="saddlepoint"))
    is_flagged = caught[0].where if caught else False
    assert np.all(found > 1e-3)
    assert np.all(is_flagged | (abs(np.log(found / exact)) < np.log(2)))


def test_a_warning_says_which_values_it_is_about():
    totals = dist("Compound(Poisson(c), Exponential(scale=1))", c=[[0.01], [50]])
    with pytest.warns(sg.AccuracyWarning) as caught:
        totals.sf([[0.02, 0.03], [60, 70]], method="saddlepoint")
    assert caught[0].message.where.tolist() == [[True, True], [False, False]]


def test_a_large_call_warns_of_the_same_values_as_small_ones():
    total, x = dist("Compound(Poisson(2), Gamma(shape=0.3, scale=1))"), np.geomspace(1e-3, 9, 4000)

    def flagged(points):
        caught = with_warnings(lambda: total.sf(points, method="saddlepoint"))[1]
        return caught[0].where if caught else np.zeros(points.size, bool)

    whole = flagged(x)
    assert 0 < whole.mean() < 1
    assert np.array_equal(whole, np.concatenate([*map(flagged, np.split(x, 8))]))


# Functions and distortions.


@pytest.mark.parametrize(("low", "high"), [(4, 12), (5, 30), (6, 6)])
def test_a_range_includes_the_atoms_on_its_ends(low, high):
    counts = np.arange(40)
    tenths = counts[:, None] + 3 * counts
    masses = np.outer(stats.poisson.pmf(counts, 3), stats.poisson.pmf(counts, 2))
    found = dist("0.1*Poisson(3) + 0.3*Poisson(2)").expect(np.square, lb=low / 10, ub=high / 10)
    assert_allclose(found, np.sum(masses * tenths**2 / 100 * (tenths >= low) * (tenths <= high)))


@pytest.mark.parametrize(("low", "width"), [(83_000, 1000), (100_400, 5), (124_000, 40)])
def test_the_mean_of_a_narrow_band(low, width):
    tails = [
        series.compound(series.poisson(100), series.gamma(2, 500), "sf", x, 100)
        for x in (low, low + width)
    ]
    found = dist(GAMMA).expect(lambda x: (x > low) & (x <= low + width))
    assert_allclose(found, float(tails[0] - tails[1]), 1e-6)


def test_an_option_on_a_density_with_a_pole_at_its_median():
    """A variance-gamma price is lognormal, given its clock."""

    def given(level):
        clock = 0.2 * special.gammainccinv(0.04, level) + 1e-300
        mean, sd = 0.0015 - 0.14 * clock, 0.12 * clock**0.5
        return np.exp(mean + sd**2 / 2) * special.ndtr(mean / sd + sd) - special.ndtr(mean / sd)

    expected = integrate.quad(given, 0, 1, points=[1e-4, 0.01, 0.1, 0.5], epsabs=1e-13)[0]
    price = dist("FromCGF(0.0015*s - 0.04*log(1 + 0.028*s - 0.00144*s^2), variable=s)")
    assert_allclose(price.expect(np.expm1, lb=0), expected, 1e-6)


def test_a_function_that_is_never_seen_to_differ_from_0_warns():
    with pytest.warns(sg.AccuracyWarning, match="was 0 wherever it was tried"):
        assert dist(GAMMA).expect(lambda x: abs(x - 100_000.5) < 1e-7) == 0


@pytest.mark.parametrize(("shape", "price"), [(2, np.inf), (2.02, 101), (2.05, 41)])
def test_a_callable_distortion_of_a_power_tail(shape, price):
    found, caught = with_warnings(
        lambda: dist("Pareto(shape=a, minimum=1)", a=shape).price(np.sqrt)
    )
    assert caught or found == pytest.approx(price, 2e-6)


def test_a_distortion_that_cancels():
    loss = dist("Lomax(shape=1.3, scale=1)")
    found, caught = with_warnings(lambda: loss.price(lambda s: 1 - (1 - s) ** 3))
    assert caught or found == pytest.approx(3 * special.beta(3, 1 - 1 / 1.3) - 1, 2e-6)


# Lumpy books.


def masses_up_to(top, amounts, chances):
    masses = np.r_[1.0, np.zeros(top)]
    for amount, chance in zip(amounts, chances, strict=True):
        moved = np.r_[np.zeros(amount), masses][: top + 1]
        masses = (1 - chance) * masses + chance * moved
    return masses


@pytest.mark.parametrize(("unit", "rounds", "odds"), [(50_000, 60, 3), (77_777, 40, 8)])
def test_round_amounts_with_a_few_odd_ones(unit, rounds, odds):
    rng = np.random.default_rng(odds)
    amounts = np.r_[unit * rng.integers(1, 4, rounds), rng.integers(30_000, 300_000, odds)]
    chances = rng.choice([0.003, 0.02, 0.06], amounts.size)
    masses = masses_up_to(1_500_000, amounts, chances)
    cdf, book = masses.cumsum(), dist("e*Bernoulli(p)", e=amounts, p=chances).sum()
    x, quantile = np.array([6 * unit, 6 * unit - 1, 500_123]), np.searchsorted(cdf, 0.99)
    assert_allclose(book.sf(x), 1 - cdf[x], 1e-6)
    assert_allclose(book.ppf(0.99), quantile, 1e-6)
    shares, tie = book.contributions(0.99), (cdf[quantile] - 0.99) / masses[quantile]
    for row in (0, -1):
        rest = masses_up_to(
            quantile - amounts[row], np.delete(amounts, row), np.delete(chances, row)
        )
        chance = chances[row] * (1 - rest.sum() + tie * rest[-1])
        assert_allclose(shares[row], amounts[row] * chance / 0.01, 1e-5)


def test_like_rows_of_a_few_amounts_bunch_at_fine_spacings():
    values, weights = (
        np.array([12711, 84034, 101577, 143205, 177752]),
        np.array([19, 26, 14, 28, 13]),
    )
    first, length, claim = 25_000_000, 12_000_000, np.zeros(12_000_000)
    claim[values] = weights / 100
    masses = np.roll(fft.irfft(fft.rfft(claim) ** 300), -first % length)
    text = f"w*Discrete({values.tolist()}, weights={(weights / 100).tolist()})"
    book = dist(text, w=np.ones(300)).sum()
    (found, error), _ = with_warnings(lambda: book.sf(32_700_000, full_output=True))
    assert abs(found - masses[7_700_001:].sum()) <= error < 0.01 * found


def test_rows_of_listed_losses_in_whole_units():
    losses, rates = np.random.default_rng(0).lognormal(9, 1, 200).round().astype(int), [0.3, 2]
    claim = fft.rfft(np.bincount(losses, minlength=1 << 22) / losses.size)
    expected = [fft.irfft(np.exp(rate * (claim - 1)))[50_001:].sum() for rate in rates]
    totals = dist(f"Compound(Poisson(n), Empirical({losses.tolist()}))", n=rates)
    assert_allclose(totals.sf(50_000), expected, 1e-6)


def test_a_few_unrounded_loans_under_a_factor_have_a_quantile_on_an_atom():
    amounts, scores = np.array([1234.56, 987.65, 4321.09]), np.linspace(-8, 8, 161)
    chance = special.ndtr(-1.5 - 0.5 * scores)
    outcomes = sorted(product([0, 1], repeat=3), key=amounts.dot)
    weights = stats.norm.pdf(scores) / 10
    masses = [weights @ (chance ** sum(o) * (1 - chance) ** (3 - sum(o))) for o in outcomes]
    text = "WithFactors(e*Bernoulli(normal_cdf(-1.5 - Z/2)), Z=Normal(mean=0, sd=1))"
    quantile = amounts @ outcomes[np.searchsorted(np.cumsum(masses), 0.99)]
    assert_allclose(dist(text, e=amounts).sum().ppf(0.99), quantile, 1e-13)


def test_amounts_that_a_factor_seldom_moves():
    text = "WithFactors(e*min(1, exp(Z + 3))*Bernoulli(normal_cdf(-1 - Z)), Z=Normal(mean=0, sd=1))"
    both = integrate.quad(
        lambda z: stats.norm.pdf(z) * special.ndtr(-1 - z) ** 2, np.log(2.5 / 3) - 3, 9
    )
    assert_allclose(dist(text, e=[1, 2]).sum().sf(2.5), both[0], 1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_tiny_chances_of_default_beside_a_shift(sign):
    text = "WithFactors(e*Bernoulli(normal_cdf(-11 - 0.3*Z)) + 10, Z=Normal(mean=0, sd=1))"
    book = dist(text, e=sign * np.array([1.3, 2.71])).sum()
    found = book.sf(22) if sign > 0 else book.cdf(18)
    assert_allclose(found, special.ndtr(-11 / 1.09**0.5), 1e-6)


@pytest.mark.parametrize(("rounds", "repeats", "rate"), [(36, 1, 0.05), (16, 5, 0.04)])
def test_shares_at_an_atom_that_many_outcomes_reach(rounds, repeats, rate):
    odd, whole, counts = np.sqrt([101, 23, 62, 34]), np.arange(rounds) % 11 + 1, np.arange(9)
    claims = np.bincount(whole, minlength=256) * rate
    totals, masses = np.arange(100.0), fft.irfft(np.exp(fft.rfft(claims) - claims.sum()))[:100]
    for amount in odd:
        totals = np.add.outer(totals, amount * counts).ravel()
        masses = np.outer(masses, stats.poisson.pmf(counts, rate * repeats)).ravel()
    order = np.argsort(totals)
    quantile = totals[order][np.searchsorted(masses[order].cumsum(), 0.99)]

    def past_and_on(x):
        return masses[totals > x + 1e-9].sum(), masses[abs(totals - x) < 1e-9].sum()

    past, on = past_and_on(quantile)
    expected = rate * np.dot(past_and_on(quantile - 1), [1, (0.01 - past) / on]) / 0.01
    book = dist("e*Poisson(p)", e=np.r_[whole, odd.repeat(repeats)], p=rate).sum()
    assert_allclose(book.contributions(0.99)[0], expected, 1e-5)


# Kinks and poles.


@pytest.mark.parametrize("x", [0, 1 - 1e-7, 1 + 1e-9, 2 + 1e-5])
def test_a_density_beside_its_jumps(x):
    expected = series.compound(series.poisson(3), series.limited_exponential(1), "pdf", x + 1e-13)
    assert_allclose(dist(LIMITED).pdf(x), float(expected), 1e-6)


def test_a_density_on_a_kink_of_two_totals_with_unrelated_limits():
    """Below the larger limit, the total is as it would be without that limit."""
    one = "Compound(Poisson(1), Layer(Exponential(scale=1), limit=1))"
    both = dist(f"{one} + Compound(Poisson(2), Layer(Exponential(scale=1), limit=sqrt(2)))")

    def first(x):
        return float(series.compound(series.poisson(1), series.limited_exponential(1), "pdf", x))

    def second(x):
        return np.exp(-2 - x) * np.sqrt(2 / x) * special.i1(2 * np.sqrt(2 * x))

    nodes, weights = special.roots_sh_legendre(12)
    convolved = sum(w * first(y) * second(1 - y) for y, w in zip(nodes, weights, strict=True))
    atoms = np.exp(-1) * second(1) + np.exp(-2) * second(1e-14) + np.exp(-2) * first(1 + 1e-13)
    assert_allclose(both.pdf(1), convolved + atoms, 1e-6)


@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-10])
def test_rare_events_that_pile_up_at_their_exposure(gap):
    """Up to the exposure, n claims of so small a rate are found by nested quadrature."""
    rate, claim = 1e-4, stats.beta(2, 0.05)
    two = integrate.quad(lambda u: claim.cdf(1 - gap - claim.ppf(u)), 0, claim.cdf(1 - gap))[0]
    expected = -np.expm1(-rate) - np.exp(-rate) * (rate * claim.cdf(1 - gap) + rate**2 / 2 * two)
    assert_allclose(
        dist(f"Compound(Poisson({rate}), Beta(a=2, b=0.05))").sf(1 - gap), expected, 1e-6
    )


def test_a_series_for_a_far_point_does_not_blur_the_density_of_a_near_one():
    text = "Compound(Poisson(1.2), Layer(Lomax(shape=1.1, scale=0.01), deductible=0.002))"
    paid = 1.2 * 1.2**-1.1  # What is paid is a Lomax of scale 0.012, at this rate.
    step, claim = 1e-6, stats.lomax(1.1, scale=0.012)
    masses = np.diff(claim.cdf(step * (np.arange(80_002) - 0.5)))
    damping = np.exp(-np.arange(masses.size) / 10_000)
    total = fft.irfft(np.exp(paid * (fft.rfft(masses * damping, 1 << 19) - 1)))
    assert_allclose(dist(text).pdf([1e10, 0.08])[1], total[80_000] / damping[80_000] / step, 1e-6)


def test_a_density_where_two_pieces_meet_is_the_limit_from_the_right():
    text = "Mixture([Uniform(low=0, high=1), Pareto(shape=2, minimum=1)], weights=[0.9, 0.1])"
    assert_allclose(dist(text).pdf(1), 0.2)


def test_the_density_at_0_under_a_shock():
    claim = "Layer(Lomax(shape=3, scale=2), limit=top)"
    text = f"WithFactors(Compound(Poisson(r*G), {claim}), G=Gamma(shape=2, scale=0.5))"
    assert_allclose(dist(text, r=[1, 2], top=[1, 1.5]).sum().pdf(0), 4.5 / 2.5**3, 1e-6)


def test_at_most_one_limited_claim_has_no_density_past_its_limit():
    layer = "Layer(Exponential(scale=80), deductible=369, limit=40.7)"
    total = dist(f"Compound(Bernoulli(0.25), Net({layer}, deductible=32, limit=64, share=0.5))")
    assert_allclose(total.pdf([32, 0.04])[1], stats.expon.pdf(369.04, scale=80) / 4, 1e-6)


def test_a_quantile_just_below_where_the_tail_ends():
    loss = "GeneralizedPareto(shape=-0.681*(1 + G)/2, scale=22000*(1 + G)/2)"
    top, factor = 22000 / 0.681, stats.beta(13.4, 2.2)
    tail = factor.expect(lambda g: (1 - 32305 / top) ** (2 / (0.681 * (1 + g))), epsabs=0)
    assert_allclose(dist(f"WithFactors({loss}, G=Beta(a=13.4, b=2.2))").isf(tail), 32305, 1e-6)


def test_the_density_of_ruin_at_0():
    found = dist("Ruin(Lognormal(mu=0, sigma=1), loading=0.25)").pdf(0)
    assert_allclose(found, 0.25 / 1.25**2 / np.exp(0.5), 1e-6)


def test_the_density_of_ruin_with_counts_as_claims():
    """It solves f(x) = q (p g(x) + the integral of g(x - y) f(y)), where g is a step's density."""
    cells, claim = 64, stats.poisson(6)

    def solved(cells):
        steps, density = claim.sf(np.arange(40 * cells) // cells) / 6, np.zeros(40 * cells)
        kernel = (steps + np.r_[0, steps[:-1]]) / (2 * cells)
        for k in range(density.size):
            known = 0.2 * steps[k] + kernel[k:0:-1] @ density[:k]
            density[k] = 0.8 * known / (1 - 0.8 * kernel[0])
        return (density[cells // 2 :: cells] + density[cells // 2 - 1 :: cells]) / 2

    expected = (4 * solved(2 * cells) - solved(cells)) / 3
    ruin = dist("Ruin(Poisson(6), loading=0.25)")
    (found, error), _ = with_warnings(lambda: ruin.pdf(np.arange(40) + 0.5, full_output=True))
    assert np.all(abs(found - expected) <= np.maximum(error, 2e-6 * expected))


def test_outcomes_that_are_too_rare_to_list_warn():
    claim = "Layer(Poisson(2), deductible=1)"
    with pytest.warns(sg.AccuracyWarning):
        dist(f"Compound(Bernoulli(0.5), {claim})").sf(90)


def test_the_spread_of_a_total_net_of_a_stop_loss():
    def paid(x):
        return min(x, 3) + max(x - 5, 0)

    mean, square = (
        integrate.quad(lambda x, k=k: paid(x) ** k * stats.gamma.pdf(x, 5), 0, 80, points=[3, 5])[0]
        for k in (1, 2)
    )
    net = dist("Net(Gamma(shape=2, scale=1) + Gamma(shape=3, scale=1), deductible=3, limit=2)")
    assert_allclose(net.var(), square - mean**2, 1e-6)


def test_limits_less_a_deductible_lie_on_their_decimal_lattice():
    text = "Compound(Poisson(1), Layer(Layer(Exponential(scale=5), limit=top), deductible=5))"
    tops = np.array([5.6, 5.7, 6.1])
    none = np.exp(-3 * np.exp(-1))
    assert_allclose(dist(text, top=tops).sum().pmf(0.7), none * np.exp(-5.7 / 5), 1e-6)


def test_a_layer_that_a_total_all_but_never_reaches():
    """Its claims are below 0.00242, so it takes ten or more."""
    total = "Compound(Poisson(0.53), GeneralizedPareto(shape=-0.91, scale=0.0022))"
    paid = dist(f"Compound(Bernoulli(0.25), Layer({total}, deductible=0.024, limit=0.024))")
    assert_allclose(paid.sf(0), dist(total).sf(0.024) / 4, 1e-5)


def test_a_density_at_0_that_comes_from_ruin_alone():
    ruin = "Ruin(LogLogistic(shape=4, scale=1), loading=1)"
    claim = f"Compound(Bernoulli(0.5), Gamma(shape=38, scale=1)) + {ruin}"
    found, caught = with_warnings(lambda: dist(f"Compound(Bernoulli(0.5), {claim})").pdf(0))
    assert caught or found == pytest.approx(1 / 16 / stats.fisk.mean(4), 1e-6)


def test_a_lattice_far_from_0():
    far = dist("Poisson(3) + 3*Constant(5e10)")
    (found, error), _ = with_warnings(lambda: far.cdf(1.5e11 + 2, full_output=True))
    assert abs(found - stats.poisson.cdf(2, 3)) <= error


# Models as they are found in files.


def test_a_beta_with_no_spread_is_its_mean():
    events = dist("Beta(mean=m, sd=s, scale=10)", m=[4, 0, 10, 4], s=[0, 0, 1e-6, 2])
    assert_allclose(events.mean(), [4, 0, 10, 4], atol=1e-9)
    assert_allclose(events.pmf([4, 0, 10, 4]), [1, 1, 1, 0])


def test_functions_of_parameters():
    text = "Poisson(min(a, b, 3) + max(a, b) + gamma_function(a) + sinh(a)/cosh(a))"
    a, b = np.array([0.5, 4.0]), np.array([2.0, 3.5])
    expected = [0.5, 3] + np.maximum(a, b) + special.gamma(a) + np.tanh(a)
    assert_allclose(dist(text, a=a, b=b).mean(), expected, 1e-13)


def test_a_scipy_density_that_cancels_far_out():
    loss = stats.jf_skew_t(8, 4)
    assert_allclose(dist("scipy.jf_skew_t(a=8, b=4)").sf([0, 3, 20]), loss.sf([0, 3, 20]), 1e-6)


def test_a_shock_on_limited_totals():
    text = "Compound(Poisson(G/2), Layer(Tweedie(mean=48, dispersion=1.85, power=1.67), limit=top))"
    book = dist(f"WithFactors({text}, G=Gamma(shape=4, rate=4))", top=[150, 51]).sum()
    pays = -np.expm1(-(48**0.33) / (1.85 * 0.33))
    assert_allclose(book.cdf(0), (1 + pays / 4) ** -4, 1e-6)


# The bound on effort.


@pytest.fixture
def effort():
    yield sg.set_effort
    sg.set_effort(1)


def test_a_value_that_runs_out_of_effort_is_rougher_and_says_so(effort):
    text = "Compound(NegativeBinomial(n=2, p=0.4), Layer(Exponential(scale=1), limit=1))"
    claims, x = series.limited_exponential(1), 2 + 1e-5
    expected = float(series.compound(series.negative_binomial(2, 0.4), claims, "sf", x))
    effort(0.015)
    with pytest.warns(sg.AccuracyWarning, match="would be met"):
        found, error = dist(text).sf(x, rtol=1e-11, full_output=True)
    assert abs(found - expected) <= error < 1e-2 * expected
    effort(math.inf)
    assert_allclose(dist(text).sf(x), expected, 1e-6)


def test_with_no_effort_at_all_there_is_no_value_and_nothing_spoilt(effort):
    total = dist(LIMITED)
    effort(1e-9)
    for call in (lambda: total.tvar(0.9), lambda: total.price("wang", 0.2)):
        with pytest.warns(sg.AccuracyWarning, match="no reliable digit"):
            assert np.isnan(call())
    effort(1)
    expected = series.compound(series.poisson(3), series.limited_exponential(1), "sf", 2.5)
    assert_allclose(total.sf(2.5), float(expected), 1e-6)


def test_a_value_that_is_the_mean_is_within_the_effort_too(effort):
    claim = "Layer(G*Lognormal(mu=0, sigma=1), limit=2)"
    total = dist(f"WithFactors({claim}, G=Lognormal(mu=0, sigma=1))")
    effort(1e-9)
    for call in (lambda: total.limited_mean(3), lambda: total.stop_loss(0), lambda: total.tvar(0)):
        with pytest.warns(sg.AccuracyWarning, match="no reliable digit"):
            assert np.isnan(call())
    effort(1)
    assert_allclose(total.limited_mean(3), lognormal_limited_mean(2, 0, np.sqrt(2)), 1e-6)


@pytest.mark.parametrize("mean", [0.02, 0.5, 30])
def test_the_mean_of_a_layer_on_a_remote_layer_on_a_count(mean):
    total = dist("Layer(Layer(Poisson(c), deductible=57, limit=37), limit=20)", c=mean)
    assert_allclose(total.mean(), stats.poisson.sf(np.arange(57, 77), mean).sum(), 1e-6)


def test_a_truncated_layer_on_a_sum_is_set_up_from_one_tail():
    loss = "Exponential(scale=1) + Lomax(shape=3, scale=2)"
    total = dist(f"Truncated(Layer({loss}, deductible=3), low=0.5)")

    def tail(x):
        lomax = stats.lomax(3, scale=2).sf
        return np.exp(-x) + integrate.quad(lambda y: np.exp(-y) * lomax(x - y), 0, x)[0]

    assert_allclose(total.sf(2), tail(5) / tail(3.5), 1e-6)


@pytest.mark.parametrize("multiple", [0, -1, math.nan, "much"])
def test_effort_must_be_a_positive_number(multiple):
    with pytest.raises(ValueError, match="above 0"):
        sg.set_effort(multiple)


# Rows with very many claims, beside rows with few.


@pytest.mark.parametrize(
    ("counts", "scale", "k"), [([3, 30, 60, 900], 1, 20), ([500, 501], 500, 510)]
)
def test_masses_of_limited_claims_where_some_row_has_very_many(counts, scale, k):
    counts, at_limit = np.array(counts), np.exp(-1 / scale)
    total = dist("Compound(Poisson(c), Layer(Exponential(scale=s), limit=1))", c=counts, s=scale)
    expected = np.exp(-counts * (1 - at_limit)) * stats.poisson.pmf(k, counts * at_limit)
    assert_allclose(total.pmf(k), expected, 1e-6, 1e-290)


def test_the_spread_of_an_annual_layer_whose_atoms_are_all_but_weightless():
    claim = "Layer(Lognormal(mu=11, sigma=1), limit=1e6)"
    found = dist(f"Layer(Compound(Poisson(c), {claim}), limit=3e6)", c=[2, 38]).std()
    step = 1e6 / 2**12
    paid = lognormal_limited_mean(np.minimum(step * np.arange(2**12 + 2), 1e6), 11, 1)
    masses = np.diff(np.r_[-step, -np.diff(paid)]) / step
    year = np.minimum(step * np.arange(2**17), 3e6)
    for count, value in zip([2, 38], found, strict=True):
        chances = fft.irfft(np.exp(count * (fft.rfft(masses, year.size) - 1)))
        assert_allclose(value, np.sqrt(chances @ (year - chances @ year) ** 2), 2e-6)


def test_the_spread_of_an_annual_layer_on_claims_above_a_deductible():
    claim = "Layer(Lognormal(mean=28000, cv=0.75), deductible=50000, limit=250000)"
    found = dist(f"Layer(Compound(Poisson(65), {claim}), deductible=50000, limit=750000)").std()
    step, sigma = 250_000 / 2**13, np.sqrt(np.log1p(0.75**2))
    cuts = 50_000 + np.minimum(step * np.arange(2**13 + 2), 250_000)
    paid = lognormal_limited_mean(cuts, np.log(28_000) - sigma**2 / 2, sigma)
    masses = np.diff(np.r_[-step, -np.diff(paid)]) / step
    year = np.clip(step * np.arange(2**17) - 50_000, 0, 750_000)
    chances = fft.irfft(np.exp(65 * (fft.rfft(masses, year.size) - 1)))
    assert_allclose(found, np.sqrt(chances @ (year - chances @ year) ** 2), 2e-6)


def test_a_tail_between_two_kinks_that_are_very_close():
    """Two claims add up to just over the limit, so only one or none stays within it."""
    gaps, model = np.geomspace(3e-6, 1e-4, 12), "Layer(Pareto(shape=2, minimum=least), limit=1)"
    total = dist(f"Compound(NegativeBinomial(n=2, p=0.6), {model})", least=0.5 + gaps / 2)
    found, error = total.sf(1 + gaps / 2, full_output=True)
    assert np.all(abs(found - stats.nbinom.sf(1, 2, 0.6)) <= np.minimum(1.5 * error, 1e-6 * found))


def test_rows_whose_density_is_a_comb_because_most_claims_are_of_one_size():
    claim = "Mixture([Pareto(shape=2.5, minimum=9.375), Constant(1)], weights=[0.01, 0.99])"
    counts, step, size = np.array([73.5, 74]), 2.0**-10, 2**19
    masses = np.diff(stats.pareto.cdf(step * (np.arange(2**16 + 1) - 0.5), 2.5, scale=9.375))
    ones, expected = np.arange(58), []
    for count in counts:
        large = fft.irfft(np.exp(count / 100 * (fft.rfft(masses, size) - 1)))
        below = np.cumsum(large) - np.r_[0, large[1:]] / 2
        expected.append(stats.poisson.pmf(ones, 0.99 * count) @ below[(57 - ones) * 2**10])
    assert_allclose(dist(f"Compound(Poisson(c), {claim})", c=counts).cdf(57), expected, 1e-6)


def test_a_point_too_far_above_a_claims_scale_for_floats():
    claim = dist("Lognormal(mu=-700, sigma=s)", s=[1, 30])
    _, caught = with_warnings(lambda: claim.logsf(1e10))
    assert caught[0].where.all()
    (found, error), caught = with_warnings(lambda: claim.sf(1e10, full_output=True))
    assert caught[0].where.tolist() == [False, True]
    assert np.all(abs(found - stats.norm.sf((np.log(1e10) + 700) / np.array([1, 30]))) <= error)
