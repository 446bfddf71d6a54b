"""Programmes, against joint masses on a lattice, closed forms and quadrature."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spa_gen as sg
from spa_gen.errors import SpecNote
from tests.support import towers

WEIGHTS = np.array([0.5, 0.25, 0.15, 0.07, 0.03])
CLAIM = f"Discrete({towers.SIZES.tolist()}, weights={WEIGHTS.tolist()})"
LAYER = sg.ExcessOfLoss(deductible=2, limit=3, annual_limit=3)


def made(model, **values):
    return sg.build(model).distribution(**values)


def book(model):
    return made(model, rate=2 * WEIGHTS, size=towers.SIZES).sum()


GROSS = {
    "a Poisson book": (lambda: book("size*Poisson(rate)"), lambda z: np.exp(2 * (z - 1))),
    "a common shock": (
        lambda: book("WithFactors(size*Poisson(rate*G), G=Gamma(shape=20, rate=20))"),
        lambda z: (1 - (z - 1) / 10) ** -20,
    ),
    "a sum with a binomial count": (
        lambda: (
            made(f"Compound(Binomial(n=3, p=0.4), {CLAIM})")
            + made(f"Compound(Poisson(1), {CLAIM})")
        ),
        lambda z: (0.6 + 0.4 * z) ** 3 * np.exp(z - 1),
    ),
}


@cache
def case(name):
    gross, generating_function = GROSS[name]
    return gross().cede(towers.TREATIES), *towers.outcomes(generating_function, WEIGHTS)


@pytest.mark.parametrize("name", GROSS)
@pytest.mark.parametrize("total", ["net", "ceded"])
def test_values_from_scenarios_are_within_their_errors(name, total):
    programme, masses, amounts = case(name)
    value, error = getattr(programme, total).tvar(0.99, rtol=5e-3, full_output=True)
    assert abs(value - towers.tvar(masses, amounts[total], 0.99)) <= error <= 5e-3 * value


def test_the_table():
    programme, masses, amounts = case("a Poisson book")
    table, scale = programme.table(), programme.gross.mean()
    paid = np.array([amounts[name] for name in table["name"]])
    means, is_exact = paid @ masses, np.array([True, True, True, False, False])
    tolerance = np.where(is_exact, 1e-6, 1e-3)
    assert table["name"] == list(towers.TREATIES)
    assert np.all(abs(table["mean"] - means) < tolerance * scale)
    assert np.all(abs(table["std"] - np.sqrt(paid**2 @ masses - means**2)) < tolerance * scale)
    assert np.all(abs(table["attach"] - (paid > 1e-9) @ masses) < tolerance)
    limits = np.c_[[np.inf, 3, 2.4, 1, np.inf]]
    assert np.all(abs(table["exhaust"] - (paid > limits - 1e-9) @ masses) < tolerance)
    reinstated = masses @ np.minimum(amounts["low"], 1.5) / 1.5
    assert_allclose(table["premium"][1:3], [means[1] / (1 + reinstated), means[2]], 1e-6)
    assert_allclose(programme.net.mean(), masses @ amounts["net"], 1e-3)


def test_draws_and_pickles():
    programme, masses, amounts = case("a Poisson book")
    draws = pickle.loads(pickle.dumps(programme.net)).rvs(50_000, rng=1)
    assert abs(draws.mean() - masses @ amounts["net"]) < 4 * draws.std() / draws.size**0.5
    copy = pickle.loads(pickle.dumps(programme))
    assert_allclose(copy.treaties["high"].mean(), masses @ amounts["high"], 1e-6)


def test_a_net_is_a_line_like_any_other():
    programme, masses, amounts = case("a Poisson book")
    firm = sg.Portfolio({"net": 2 * programme.net, "other": made("Normal(mean=0, sd=5)")})
    value, error = firm.sf(22, rtol=0.01, full_output=True)
    assert abs(value - masses @ special.ndtr((2 * amounts["net"] - 22) / 5)) <= error


def test_a_net_with_no_variance_has_its_stop_loss():
    """One claim a year, which passes the whole layer wherever the net is over 2."""
    net = made("Pareto(shape=1.5, minimum=1)").cede({"layer": LAYER}).net
    assert_allclose(net.stop_loss(97), 2 / 100**0.5, 1e-3)


def test_small_claims_with_a_density():
    """Two exponential claims, so that the net's tail is a double integral."""

    def beyond(first):
        """Given one claim, the chance that the other takes the net over 6."""
        paid = np.clip(first - 2, 0, 3)
        room = 6 - (first - paid)
        return np.exp(-first / 2) / 2 * np.exp(-max(room + (3 - paid) * (room >= 2), 0) / 2)

    truth = integrate.quad(beyond, 0, 80, points=[2, 5, 7, 9])[0]
    net = made("Compound(Constant(2), Exponential(scale=2))").cede({"layer": LAYER}).net
    value, error = net.sf(6, rtol=5e-3, full_output=True)
    assert abs(value - truth) <= error


def test_no_annual_terms_is_exact_for_each_row_with_derivatives():
    rows = made("Compound(Poisson(c), Exponential(scale=2))", c=[1, 4])
    net = rows.cede({"layer": sg.ExcessOfLoss(deductible=2), "quota": sg.QuotaShare(0.5)}).net
    each = 1 - np.exp(-1)
    assert_allclose(net.mean(), [each, 4 * each], 1e-9)
    counts = np.arange(40)[:, None]  # A net of 0.5 is a gross of 1, which no claim is cut from.
    below = np.where(counts, special.gammainc(counts, 0.5), 1) * stats.poisson.pmf(counts, [1, 4])
    assert_allclose(net.cdf(0.5), below.sum(axis=0), 1e-6)
    assert_allclose(net.sensitivities("mean")["c"], each, 1e-6)


def test_an_annual_limit_on_a_book_with_many_atoms_has_its_exact_mean():
    """No year's total can pass 1e9, so that limit takes nothing off."""
    sums = 1000 * np.random.default_rng(0).integers(1200, 9000, 100)
    gross = made("Compound(Poisson(0.05), s*MBBEFD(b=1, g=2))", s=sums).sum()
    paid = gross.cede({"layer": sg.ExcessOfLoss(deductible=1e6, limit=4e6, annual_limit=1e9)})
    truth = 0.05 * sums @ np.log((sums + np.minimum(sums, 5e6)) / (sums + 1e6))
    assert_allclose(paid.ceded.mean(), truth, 1e-6)


@pytest.mark.parametrize(
    ("treaties", "complaint"),
    [
        (lambda: {"a": LAYER, "b": sg.ExcessOfLoss(deductible=4, share=0.5)}, "overlap"),
        (lambda: {"stop": sg.StopLoss(deductible=5), "layer": LAYER}, "comes after 'stop'"),
        (lambda: {"a": LAYER, "q": sg.QuotaShare(0.1), "b": sg.ExcessOfLoss(deductible=9)}, "'q'"),
        (lambda: [LAYER], "dict"),
        (lambda: {"q": sg.QuotaShare(30)}, r"in \[0, 1\]"),
        (lambda: {"a": sg.ExcessOfLoss(limit=3, reinstatements=2)}, "rate for each"),
        (lambda: {"a": sg.ExcessOfLoss(limit=3, reinstatements=[1], annual_limit=3)}, "only one"),
    ],
)
def test_refusals(treaties, complaint):
    with pytest.raises(sg.ParameterError, match=complaint):
        case("a Poisson book")[0].gross.cede(treaties())


def test_one_model_used_twice_under_a_layer_gets_a_note():
    claim = sg.Exponential(scale=1)
    with pytest.warns(SpecNote, match=r"independent copy.*cede\(\)"):
        sg.build(claim - sg.Layer(claim, deductible=1))


def test_a_share_and_a_stop_loss_keep_the_year_with_no_claim():
    treaties = {"quota": sg.QuotaShare(0.3), "stop": sg.StopLoss(deductible=2.1, limit=7)}
    programme = made("Compound(Poisson(2), Exponential(scale=4))").cede(treaties)
    for amount in (programme.net, programme.ceded):
        assert_allclose([amount.cdf(0), amount.pmf(0)], np.exp(-2), 1e-9)


def test_a_year_that_just_reaches_an_annual_deductible_stays_within_it():
    gross, beyond = made("Compound(Poisson(2), Constant(0.1))"), stats.poisson.sf(3, 2)
    above = sg.ExcessOfLoss(deductible=0.1, limit=1, reinstatements=[1])
    tower = {"low": sg.ExcessOfLoss(annual_deductible=0.3, limit=0.1), "high": above}
    assert_allclose(gross.cede(tower).ceded.sf(0, rtol=1e-2), beyond, 1e-2)
    table = gross.cede({"high": above, "stop": sg.StopLoss(deductible=0.3)}).table()
    assert_allclose(table["attach"][1], beyond, atol=1e-3)


def test_a_factor_that_takes_claims_far_below_the_layer():
    """Given the factor, a thinned Poisson count of claims each pay an exponential amount."""
    gross = made(
        "WithFactors(Compound(Poisson(3), Exponential(scale=4*G)), G=Gamma(shape=4, rate=4))"
    )
    layer = sg.ExcessOfLoss(deductible=5, limit=10, annual_limit=10)

    def given(factor):
        counts, scale = np.arange(1, 40), 4 * factor
        capped = counts * scale * stats.gamma.cdf(10, counts + 1, scale=scale)
        capped += 10 * stats.gamma.sf(10, counts, scale=scale)
        return stats.poisson.pmf(counts, 3 * np.exp(-5 / scale)) @ capped

    truth = integrate.quad(lambda g: given(g) * stats.gamma.pdf(g, 4, scale=0.25), 0, 15)[0]
    assert_allclose(gross.cede({"layer": layer}).ceded.mean(), truth, 1e-6)
    assert made("Compound(Poisson(3), Layer(Exponential(scale=1e-5), deductible=2))").cdf(1) == 1


def test_rows_have_a_table_with_no_annual_limit():
    gross = made("Compound(Poisson(m), Exponential(scale=4))", m=[1, 2])
    table = gross.cede({"quota": sg.QuotaShare(0.3)}).table()
    assert_allclose([table["mean"], table["exhaust"]], [[[1.2, 2.4]], [[0, 0]]])


@pytest.mark.parametrize(
    ("share", "second", "amount", "value"),
    [
        (0.3, sg.ExcessOfLoss(deductible=1, limit=2), "ceded", 2.0),
        (0.3, sg.StopLoss(deductible=5, limit=10), "net", 2.1),
        (0.05, sg.StopLoss(deductible=0.3, limit=1.1), "ceded", 1.25),
        (0.45, sg.ExcessOfLoss(deductible=1, limit=2, annual_deductible=0.3), "net", 1.3),
    ],
)
def test_atoms_stay_in_place_under_decimal_shares(share, second, amount, value):
    """Each value is that of a year with one claim of 3, and of no other."""
    gross = made("Compound(Poisson(2), Discrete([3, 10], weights=[0.3, 0.7]))")
    total = getattr(gross.cede({"quota": sg.QuotaShare(share), "second": second}), amount)
    assert_allclose(total.pmf(value, rtol=2e-2), 0.6 * np.exp(-2), 2e-2)


def test_many_small_claims_keep_their_mean():
    """A limit that is never reached leaves a Poisson sum of exponentials."""
    gross, x = made("Compound(Poisson(200000), Exponential(scale=1))"), 201_630
    net = gross.cede({"layer": sg.ExcessOfLoss(deductible=40, limit=5, annual_limit=1e7)}).net
    value, error = net.sf(x, full_output=True)
    assert abs(value - stats.skellam.sf(0, 200_000, x)) <= error


def test_two_reinstated_layers_add_up():
    gross = made("Compound(Poisson(2), Exponential(scale=4))")
    ceded = gross.cede({"layer": sg.ExcessOfLoss(deductible=2, limit=3, reinstatements=[1])}).ceded
    rng = np.random.default_rng(0)
    years = np.repeat(np.arange(800_000), rng.poisson(2, 800_000))
    paid = np.bincount(years, np.clip(rng.exponential(4, years.size) - 2, 0, 3), 800_000)
    share = np.mean(np.minimum(paid, 6).reshape(2, -1).sum(axis=0) > 4.5)
    assert_allclose(sg.Portfolio({"a": ceded, "b": ceded}).sf(4.5, rtol=1e-4), share, 6e-3)


def test_the_limited_mean_of_a_net_keeps_its_quota_share():
    """Below the stop loss, the net is a Poisson sum of exponentials of half the size."""
    gross = made("Compound(Poisson(5), Exponential(scale=4))")
    treaties = {"quota": sg.QuotaShare(0.5), "stop": sg.StopLoss(deductible=10, limit=3)}
    truth = integrate.quad(lambda x: stats.skellam.sf(0, 5, x / 2), 0, 8)[0]
    assert_allclose(gross.cede(treaties).net.limited_mean(8), truth, 1e-8)


def test_a_remote_layer_is_not_missed():
    """It pays once in 50,000 years, and then the total is past its median."""
    gross = made("Compound(Poisson(2), Discrete([3, 10, 1e5], weights=[0.6, 0.39999, 0.00001]))")
    treaties = {"low": LAYER, "remote": sg.ExcessOfLoss(deductible=10, limit=1e5)}
    value, error = gross.cede(treaties).ceded.tvar(0.5, rtol=1e-2, full_output=True)
    assert abs(value - (3 + 2e-5 * (1e5 - 10) / 0.5)) <= error


def test_rows_under_annual_terms_say_that_their_draws_share_no_factor():
    text = "WithFactors(Compound(Poisson(c*G), Exponential(scale=4)), G=Gamma(shape=2, rate=2))"
    net = made(text, c=2).cede({"layer": LAYER}).net
    with pytest.warns(sg.AccuracyWarning, match="each with a 'G' of its own"):
        (net * [1, 2]).rvs(rng=0)


def test_a_table_with_an_infinite_spread_gives_no_warning():
    gross = sg.build("Compound(Poisson(1), Lomax(shape=1.3, scale=1))").distribution()
    with warnings.catch_warnings(action="error"):
        table = gross.cede({"q": sg.QuotaShare(0.5)}).table()
    assert np.isinf(np.asarray(table["std"], float)).all()
