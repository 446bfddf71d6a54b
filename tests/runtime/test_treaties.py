"""Terms on one loss, a loss given its range, ruin, and means in formulas."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spa_gen as sg
from tests.support import series
from tests.support.models import dist, module

KINDS = ("Ceded", "Net")
TOWER = "deductible=[a, a + b], limit=[b, c], share=[p, q]"
TOTAL = "Compound(Poisson(3), Gamma(shape=2, scale=1))"
amounts, shares = st.floats(0.1, 4), st.sampled_from([0, 0.25, 0.9, 1])


def ceded(x, a, b, c, p, q):
    return p * np.clip(x - a, 0, b) + q * np.clip(x - a - b, 0, c)


def of_total(call, x):
    return float(series.compound(series.poisson(3), series.gamma(2, 1), call, x))


@settings(max_examples=12)
@given(a=amounts, b=amounts, c=amounts, p=shares, q=shares)
def test_a_tower_on_one_claim_maps_its_quantiles_and_its_mean(**terms):
    levels, gross = np.array([0.03, 0.4, 0.8, 0.999]), stats.lomax(3, scale=4)
    taken, kept = (dist(f"{kind}(Lomax(shape=3, scale=4), {TOWER})", **terms) for kind in KINDS)
    x = gross.ppf(levels)
    assert_allclose(taken.ppf(levels), ceded(x, **terms), 1e-6, 1e-7)
    assert_allclose(kept.ppf(levels), x - ceded(x, **terms), 1e-6)
    knots = np.cumsum([terms[name] for name in "abc"])
    mean = np.dot([terms["p"], terms["q"]], -np.diff(2 * (1 + knots / 4) ** -2))
    assert_allclose([taken.mean(), kept.mean()], [mean, 2 - mean], 1e-7, 1e-15)


def test_a_tower_round_a_total():
    kept = dist(f"Net({TOTAL}, {TOWER})", a=4, b=2, c=3, p=1, q=0.5)
    assert_allclose(kept.pmf(4), of_total("sf", 4) - of_total("sf", 6), 1e-6)
    assert_allclose(kept.sf([5, 8]), [of_total("sf", 8), of_total("sf", 11.5)], 1e-6)
    assert_allclose(kept.pdf(5), 2 * of_total("pdf", 8), 1e-6)
    assert_allclose(kept.stop_loss(8), of_total("stop_loss", 11.5), 1e-6)


def test_a_small_net_claim_keeps_its_digits():
    kept = dist("Net(Exponential(scale=1), deductible=5, limit=1)")
    assert_allclose(kept.ppf(1e-13), 1e-13, 1e-6)


def test_a_franchise_pays_the_whole_loss_or_nothing():
    paid = dist("Franchise(Exponential(scale=1), deductible=d, limit=3)", d=np.array([1.0, 2.0]))
    d = np.array([1, 2])
    assert_allclose(paid.sf(0.5), np.exp(-d), 1e-6)
    assert_allclose(paid.mean(), (d + 1) * np.exp(-d) - np.exp(-3), 1e-9)
    on_atom = dist("Franchise(Poisson(2), deductible=2)")
    assert_allclose(on_atom.pmf([0, 2, 3], rtol=1e-10), [5 / np.e**2, 0, 4 / 3 / np.e**2], 1e-9)


def test_claims_per_payment_thin_the_count():
    """An exponential has no memory, so its excess over any point is that exponential again."""
    total = dist("Compound(Poisson(3), Truncated(Exponential(scale=2), low=d) - d)", d=[1, 80])
    truth = float(series.compound(series.poisson(3), series.gamma(1, 2), "sf", 25))
    assert_allclose(total.sf(25), [truth] * 2, 1e-6)


@pytest.mark.parametrize(("low", "high"), [(-1, 9), (2, 7), (8, np.inf)])
def test_a_total_given_its_range(low, high):
    given_range = dist(f"Truncated({TOTAL}, low=a, high=b)", a=low, b=high)
    above = of_total("sf", high) if high < np.inf else 0.0
    chance, x = (of_total("sf", low) if low > 0 else 1.0) - above, low + 3
    assert_allclose(given_range.sf(x), (of_total("sf", x) - above) / chance, 1e-6)
    beyond = of_total("stop_loss", high) + above * (high - x) if above else 0.0
    excess = (of_total("stop_loss", x) - beyond) / chance
    assert_allclose(given_range.stop_loss(x), excess, 1e-6)
    assert_allclose(given_range.limited_mean(x) + excess, given_range.mean(), 1e-6)


def test_a_truncated_count_leaves_out_its_low_end():
    k = np.arange(6)
    masses = stats.poisson.pmf(k, 2) * ((k > 1) & (k <= 4))
    assert_allclose(dist("Truncated(Poisson(2), low=1, high=4)").pmf(k), masses / masses.sum())


def test_ruin_with_exponential_claims_far_into_the_tail():
    mean, loading = np.array([1, 2.0]), np.array([0.1, 0.3])
    ruin = dist("Ruin(Exponential(scale=m), loading=a)", m=mean, a=loading)
    for capital in (0, 20, 2000):
        truth = np.exp(-loading / (1 + loading) * capital / mean) / (1 + loading)
        assert_allclose(ruin.sf(capital), truth, 1e-10)


@pytest.mark.parametrize("capital", [0.5, 1.0, 3.7])
def test_ruin_with_claims_of_one_size(capital):
    """Erlang's formula for the wait in a queue with a fixed service time."""
    k, load = np.arange(int(capital) + 1), 1 / 1.25
    terms = (load * (k - capital)) ** k / special.factorial(k) * np.exp(load * (capital - k))
    ruin = dist("Ruin(Constant(1), loading=0.25)")
    assert_allclose(ruin.cdf(capital), (1 - load) * terms.sum(), 1e-6)


def test_the_adjustment_coefficient_solves_lundbergs_equation():
    found = sg.derive("Ruin(Gamma(shape=2, scale=3), loading=0.2)").adjustment_coefficient
    assert 0 < float(found) < 1 / 3
    assert_allclose((1 - 3 * float(found)) ** -2, 1 + 1.2 * 6 * float(found), 1e-13)


@pytest.mark.parametrize("claim", ["Poisson(2)", "Lomax(shape=1.5, scale=1)", TOTAL])
def test_draws_of_ruin(claim):
    ruin, x = dist(f"Ruin({claim}, loading=0.25)"), np.array([0, 3.3, 30])
    assert_allclose((ruin.rvs(40_000, rng=1)[:, None] > x).mean(axis=0), ruin.sf(x), atol=0.011)


def test_a_count_follows_from_an_expected_loss_in_each_row():
    claim = "Layer(Exponential(scale=2), limit=u)"
    rows = dist(f"Compound(Poisson(L/mean({claim})), {claim})", L=[3, 5, 0], u=[1, 4, 2])
    rates = np.array([3, 5, 0]) / (-2 * np.expm1(-np.array([1, 4, 2]) / 2))
    assert_allclose(rows.mean(), [3, 5, 0], 1e-9)
    assert_allclose(pickle.loads(pickle.dumps(rows)).pmf(0), np.exp(-rates), 1e-9)


def test_a_lognormal_by_its_mean_and_cv():
    claim = dist("Lognormal(mean=50, cv=2)")
    assert_allclose([claim.mean(), claim.std(), claim.median()], [50, 100, 50 / 5**0.5], 1e-6)


def test_the_shares_of_net_rows_add_up_and_are_their_own_means_at_the_level_zero():
    net = "Net(Exponential(scale=2), deductible=d, limit=3, share=0.5)"
    book, d = dist(f"Compound(Poisson(2), {net})", d=[1, 2, 5]).sum(), np.array([1, 2, 5])
    assert_allclose(book.contributions(0.99).sum(), book.tvar(0.99), 1e-6)
    taken = [integrate.quad(lambda x: np.exp(-x / 2), each, each + 3)[0] for each in d]
    assert_allclose(book.contributions(0), 2 * (2 - np.array(taken) / 2), 1e-8)


def test_a_new_name_is_still_a_parameter_where_it_is_not_called():
    names = ["Net", "Ceded", "Franchise", "Truncated", "Ruin", "mean", "scipy"]
    assert dist(f"Poisson({' + '.join(names)})", **dict.fromkeys(names, 1)).mean() == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ceded(Poisson(1), deductible=[0, 1], limit=2)", "more than the whole loss"),
        ("Net(Poisson(1), deductible=[0, 1], limit=[a, 2])", "at most 1, the whole loss"),
        ("Net(Poisson(1), deductible=[0, 1], limit=[1, 2, 3])", "deductible has 2, limit has 3"),
        ("Net(Poisson(1), deductible=0, limit=1, share=a)", "Net's share"),
        ("Franchise(Poisson(1), deductible=-a)", "Franchise's deductible"),
        ("Truncated(Uniform(low=0, high=1), low=a)", "must have some probability"),
        ("Truncated(Poisson(1), low=a, high=2.5)", "must have some probability"),
        ("Truncated(Poisson(1), low=3, high=a)", "high less its low"),
        ("Ruin(Normal(mean=a, sd=1), loading=1)", "never be negative"),
        ("Ruin(Lomax(shape=1, scale=a), loading=1)", "finite mean"),
        ("Ruin(Poisson(a), loading=0)", "loading"),
        ("Poisson(mean(Lomax(shape=1, scale=a)))", "must be finite"),
        ("Poisson(mean(3*a))", "takes the distribution"),
    ],
)
def test_a_bad_argument_is_named(text, message):
    with pytest.raises((sg.SpecError, sg.ParameterError), match=message):
        module(text).distribution(a=2)


@pytest.mark.parametrize(
    "claim", ["Compound(Bernoulli(p), {})", "Mixture([{}, Constant(0)], weights=[p, 1 - p])"]
)
def test_rows_of_one_limited_claim_with_a_fee_need_no_inversion_of_their_atoms(claim, caplog):
    p, mu = np.linspace([0.01, 0], [0.99, 1], 500).T
    layer, loss = (
        "Layer(Lognormal(mu=mu, sigma=1), deductible=0.5, limit=4)",
        stats.lognorm(1, scale=np.exp(mu)),
    )
    cost = dist(f"0.1 + 3*{claim.format(layer)}", p=p, mu=mu)
    with caplog.at_level("DEBUG", "spa_gen"):
        assert_allclose(cost.sf([[0.1], [6.1]]), p * loss.sf([[0.5], [2.5]]), 1e-6)
        assert_allclose(cost.pmf(12.1), p * loss.sf(4.5), 1e-6)
        paid = np.clip(loss.isf(np.minimum(0.05 / p, 1)) - 0.5, 0, 4)
        assert_allclose(cost.ppf(0.95), 0.1 + 3 * paid, 1e-6)
    assert not [each for each in caplog.messages if "line" in each]
