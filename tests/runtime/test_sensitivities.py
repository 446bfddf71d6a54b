"""Derivatives, against series and identities that owe nothing to the code under test."""

import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import spa_gen as sg
from tests.support.models import module

GAMMA = "Compound(Poisson(c), Gamma(shape=a, scale=b))"
POLICY = "Compound(Poisson(c), size*Layer(Lognormal(mean=1, cv=2), limit=10))"
COUNTS = np.arange(1, 200)[:, None]


def dist(text, **values):
    return module(text).distribution(**values)


def slope(function, at, step=1e-3):
    near, far = (
        (function(at * (1 + h)) - function(at * (1 - h))) / (2 * h * at) for h in (step, 2 * step)
    )
    return (4 * near - far) / 3


def slopes(function, at):
    return {name: slope(lambda v, name=name: function(**at | {name: v}), at[name]) for name in at}


class Series:
    """A Poisson sum of gammas, count by count."""

    def __init__(self, c, a, b):
        self.chances, self.a, self.b = stats.poisson.pmf(COUNTS, c), a, b

    def summed(self, terms):
        return np.squeeze((self.chances * terms).sum(axis=0))

    def sf(self, x):
        return self.summed(stats.gamma.sf(x, COUNTS * self.a, scale=self.b))

    def logcdf(self, x):
        return np.log1p(-self.sf(x))

    def loglik(self, x):
        return np.log(self.summed(stats.gamma.pdf(x, COUNTS * self.a, scale=self.b)))

    def stop_loss(self, x):
        shapes = COUNTS * self.a
        means = shapes * self.b * stats.gamma.sf(x, shapes + 1, scale=self.b)
        return self.summed(means) - x * self.sf(x)

    def limited_mean(self, x):
        return self.stop_loss(0.0) - self.stop_loss(x)

    def ppf(self, p):
        return optimize.brentq(lambda x: self.sf(x) - (1 - p), 1e-9, 1e5, xtol=1e-12, rtol=1e-15)

    def tvar(self, p):
        return self.ppf(p) + self.stop_loss(self.ppf(p)) / (1 - p)


@pytest.mark.parametrize(
    "call", ["sf", "logcdf", "loglik", "stop_loss", "limited_mean", "ppf", "tvar"]
)
def test_a_closed_form_against_its_series(call):
    at, x = (
        {"c": 3.0, "a": 1.4, "b": 20.0},
        0.99 if call in ("ppf", "tvar") else np.array([9, 400.0]),
    )
    found, errors = dist(GAMMA, **at).sensitivities(call, x, full_output=True)
    for name, true in slopes(lambda **v: getattr(Series(**v), call)(x), at).items():
        assert_allclose(found[name], true, 1e-7, 1e-10)
        assert np.all(errors[name] < 1e-6 * abs(true) + 1e-8)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.2, 500), st.floats(0.3, 8), st.floats(0.001, 0.999))
def test_a_scale_moves_a_quantile_in_proportion(c, a, p):
    total = dist(GAMMA, c=c, a=a, b=7)
    for call in ("ppf", "tvar"):
        assert_allclose(
            7 * total.sensitivities(call, p, wrt="b")["b"], getattr(total, call)(p), 1e-8, 1e-9
        )


def test_counts():
    k = np.array([0, 4, 30])
    count = dist("Poisson(c)", c=4.5)
    assert_allclose(count.sensitivities("sf", k + 0.3)["c"], stats.poisson.pmf(k, 4.5), 1e-9)
    assert_allclose(count.sensitivities("logpmf", k)["c"], k / 4.5 - 1, 1e-9)
    assert_allclose(count.sensitivities("stop_loss", k)["c"], stats.poisson.sf(k - 1, 4.5), 1e-9)
    assert count.sensitivities("ppf", 0.9)["c"] == 0
    scaled = dist("e*Poisson(4.5)", e=2.0)
    assert_allclose(scaled.sensitivities("ppf", 0.9)["e"], stats.poisson.ppf(0.9, 4.5))
    assert abs(scaled.sensitivities("sf", 5)["e"]) < 1e-9


def test_second_derivatives():
    found = dist("Normal(mean=m, sd=s)", m=0, s=[2, 3]).sensitivities("loglik", 1.0, order=2)
    s = np.array([2, 3.0])
    assert_allclose(found["m", "m"], -1 / s**2, 1e-8)
    assert_allclose(found["m", "s"], -2 / s**3, 1e-8)
    assert_allclose(found["s", "s"], 1 / s**2 - 3 / s**4, 1e-8)
    assert np.array_equal(found["m", "s"], found["s", "m"])


@pytest.mark.parametrize("deductible", [0.0, 300.0])
def test_a_deductible_and_a_limit(deductible):
    text = "Compound(Poisson(2), Layer(Lognormal(mu=mu, sigma=1), deductible=d, limit=top))"
    found = dist(text, mu=7, d=deductible, top=[4000, np.inf]).sensitivities("mean")
    tails = stats.lognorm(1, scale=np.exp(7)).sf([deductible, deductible + 4000, np.inf])
    assert_allclose(found["top"], 2 * tails[1:], 1e-5)
    assert_allclose(found["d"], 2 * (tails[1:] - tails[0]), 1e-4)


def test_a_price_a_moment_and_a_factor():
    price = dist("Exponential(scale=b)", b=3).sensitivities("price", "hazard", parameter=0.5)
    assert_allclose(price["b"], 2, 1e-6)
    text = "WithFactors(Poisson(c*G), G=Gamma(shape=1/v, scale=v))"
    book = dist(text, c=[1, 2, 4], v=0.5).sum()
    assert_allclose(book.sensitivities("var")["v"], 49, 1e-8)
    assert_allclose(book.sensitivities("var")["c"], np.full(3, 8), 1e-8)
    true = slopes(lambda c, v: stats.nbinom.sf(15, 1 / v, 1 / (1 + c * v)), {"c": 7.0, "v": 0.5})
    found = book.sensitivities("sf", 15)
    assert_allclose([*found["c"], found["v"]], [true["c"]] * 3 + [true["v"]], 1e-7)


def test_the_choices_in_a_formula_have_derivatives():
    found = dist("Poisson(max(c, 1)*min(e, 5))", c=[3, 0.5], e=2).sensitivities("loglik", 4)
    assert_allclose(found["c"], [4 / 3 - 2, 0], 1e-9)
    assert_allclose(found["e"], [-1, 1], 1e-9)


def test_a_narrow_density_keeps_its_digits():
    with mp.workdps(30):
        true = mp.diff(lambda a: -mp.loggamma(a) + (a - 1) * mp.log(10100) - 10100, 10000)
    assert_allclose(
        dist("Gamma(shape=a, scale=1)", a=1e4).sensitivities("loglik", 10100)["a"],
        float(true),
        1e-8,
    )


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    return {"c": rng.uniform(0.05, 0.2, 600), "size": rng.lognormal(0, 0.4, 600)}


def test_scaling_a_row_adds_its_share(policies):
    book = dist(POLICY, **policies).sum()
    assert_allclose(
        policies["size"] * book.sensitivities("tvar", 0.99)["size"], book.contributions(0.99), 1e-5
    )


@pytest.mark.parametrize(
    ("made", "call", "arguments"),
    [
        (lambda book: book, "ppf", [0.99]),
        (lambda book: book, "logpdf", [90.0]),
        (lambda book: book, "skewness", []),
        (lambda book: 0.5 * book + dist("Gamma(shape=3, scale=2)"), "sf", [65.0]),
        (lambda book: 2 * book.net(deductible=80, limit=10), "tvar", [0.6]),
        (lambda book: book.layer(deductible=70, limit=30), "price", ["wang", 0.3]),
        (lambda book: book.layer(deductible=70, limit=30), "std", []),
        (lambda book: book, "reinstatement_premium", [30.0, [1, 0.5], 20.0]),
    ],
)
def test_a_books_rows_against_solving_it_again(policies, made, call, arguments):
    def subject(scale):
        return made(dist(POLICY, c=policies["c"], size=policies["size"] * scale).sum())

    weights = np.linspace(0, 1, 600)
    true = slope(lambda t: getattr(subject(1 + (t - 1) * weights), call)(*arguments), 1.0, 5e-3)
    found = subject(1.0).sensitivities(call, *arguments, wrt="size")["size"]
    assert_allclose(found @ (policies["size"] * weights), true, 1e-4)


def test_loans_in_whole_units_against_a_convolution():
    rng = np.random.default_rng(1)
    amounts, chances = rng.integers(1, 9, 300), rng.uniform(0.02, 0.7, 300)
    others = np.ones(1)
    for amount, chance in zip(amounts[1:], chances[1:], strict=True):
        others = (
            np.r_[others * (1 - chance), np.zeros(amount)]
            + np.r_[np.zeros(amount), others * chance]
        )
    book, x = dist("e*Bernoulli(p)", e=amounts, p=chances).sum(), 550
    assert_allclose(
        book.sensitivities("sf", x, wrt="p")["p"][0], others[x + 1 - amounts[0] : x + 1].sum(), 1e-7
    )


def test_the_shapes_of_books():
    rows = dist(GAMMA, c=np.array([[1.0], [2.0]]), a=[1, 2, 3], b=5)
    found = rows.sum().sensitivities("mean")
    assert_allclose(found["c"], [[30], [30]], 1e-8)
    assert_allclose(found["a"], [15, 15, 15], 1e-8)
    assert_allclose(found["b"], 18, 1e-8)
    by_column = pickle.loads(pickle.dumps(rows.sum(axis=0))).sensitivities("mean")
    assert_allclose(by_column["c"], [[5, 10, 15]] * 2, 1e-8)
    assert_allclose(by_column["a"], [15, 15, 15], 1e-8)
    assert_allclose(by_column["b"], [3, 6, 9], 1e-8)
    assert rows.sum().sensitivities("tvar", [0.9, 0.99], wrt="a")["a"].shape == (2, 3)


def test_a_largest_claim_and_a_conditional():
    book = dist("Compound(Poisson(c), Exponential(scale=1))", c=[1, 2]).sum()
    assert_allclose(book.largest().sensitivities("logcdf", 2)["c"], [-np.exp(-2)] * 2, 1e-7)
    pair = dist("Compound(Poisson(3), Joint(Constant(1), Exponential(scale=b)))", b=2)
    assert_allclose(pair.given(x=4).sensitivities("mean")["b"], 4, 1e-5)


def test_a_kink_warns_and_a_whole_number_is_left_out():
    with pytest.warns(sg.AccuracyWarning, match="derivatives in top") as caught:
        dist("Layer(Exponential(scale=1), limit=top)", top=2).sensitivities("stop_loss", [1, 2])
    assert caught[0].message.where.tolist() == [False, True]
    assert list(dist("Binomial(n=n, p=p)", n=25, p=0.3).sensitivities("mean")) == ["p"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda count: count.sensitivities("mean", wrt="n"), "no derivative in 'n'"),
        (lambda count: count.sensitivities("mean", wrt="pp"), "Unknown parameter"),
        (lambda count: count.sensitivities("rvs"), "has no sensitivities"),
        (lambda count: count.sensitivities("tvr", 0.9), "tvar"),
        (lambda count: count.sensitivities("sf", 1, order=2), "2 for loglik"),
        (lambda count: count.sensitivities("sf", 1, method="simulation"), "too noisy"),
        (lambda count: (count + dist("Bernoulli(p)", p=0.1)).sensitivities("mean"), "Portfolio"),
    ],
)
def test_what_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(dist("Binomial(n=n, p=p)", n=25, p=0.3))


def test_a_layer_on_a_book_of_distinct_limits_has_a_price(policies):
    book = dist(POLICY, **policies).sum()
    x = 70 + 15 * (1 + np.polynomial.legendre.leggauss(12)[0])
    true = 15 * np.polynomial.legendre.leggauss(12)[1] @ book.sf(x) ** 0.7
    assert_allclose(book.layer(deductible=70, limit=30).price("hazard", 0.7), true, 1e-6)


MIXED = "Mixture([Exponential(scale=1), Exponential(scale=5)], weights=[1 - w, w])"
SHIFTED = "Compound(Poisson(c), Exponential(scale=2)) + s"
PLAIN = "Compound(Poisson(c), Exponential(scale=s))"


@pytest.mark.parametrize(
    ("text", "values", "call", "name", "true"),
    [
        (MIXED, {"w": 0}, ("sf", 10), "w", np.exp(-2) - np.exp(-10)),
        ("e*Bernoulli(p)", {"e": [1, 2, 4], "p": 0.3}, ("tvar", 0.99), "e", [1, 1, 1]),
        (SHIFTED, {"c": [0.001, 0.002], "s": [1, 2]}, ("tvar", 0.99), "s", [1, 1]),
        (PLAIN, {"c": [0, 0], "s": [5, 1]}, ("sf", 5), "c", np.exp([-1, -5])),
        ("Binomial(n=3, p=p)", {"p": [0, 1, 0.4]}, ("cdf", 2), "p", [0, -3 * 0.6**3, 0]),
    ],
)
def test_where_a_parameter_changes_the_support(text, values, call, name, true):
    with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
        found = dist(text, **values).sum().sensitivities(*call, wrt=name)[name]
        assert_allclose(found, true, 1e-6, 1e-9)
        if np.ndim(true) == 0:
            assert_allclose(dist(text, **values).sensitivities(*call)[name], true, 1e-6)


def test_a_row_with_no_claims_yet_may_bring_negative_ones():
    text = "Compound(Poisson(c), Exponential(scale=2) + s)"
    found = dist(text, c=[0, 0.5, 0.3], s=[-3, 1, 0]).sum().sensitivities("sf", 0.5, wrt="c")
    assert_allclose(found["c"][0], -0.05883, 1e-3)


def test_nothing_gives_nothing():
    assert dist("Poisson(c)", c=[1, 2]).sum().sensitivities("sf", [])["c"].shape == (0, 2)
    assert dist("Poisson(c)", c=[]).sum().sensitivities("mean")["c"].shape == (0,)


SHOCKED = "WithFactors(Poisson(n*G), G=Gamma(shape=k, rate=k))"


def test_a_factor_of_groups_under_an_array_of_terms():
    """A group's variance is n + n²/k, and no limit is within reach."""
    groups = dist(SHOCKED, n=[1, 2, 3], k=[2, 5, 2]).sum(by=list("aba"))
    found = groups.layer(limit=[[200], [300]]).sensitivities("var", wrt="k")["k"]
    assert_allclose(found, [[-((4 / 2) ** 2), -((2 / 5) ** 2)]] * 2, 1e-4)


def test_a_factor_that_another_term_holds_in_place():
    total = dist(SHOCKED, n=1, k=2) + dist(
        "WithFactors(Poisson(m*G), G=Gamma(shape=2, rate=2))", m=3
    )
    assert total.sensitivities("var").keys() == {"n", "m"}
    with pytest.raises(sg.MethodError, match="another term shares its factor"):
        total.sensitivities("var", wrt="k")


def tail_mean(c):
    law = Series(c, 1, 1)
    quantile = optimize.brentq(lambda x: law.sf(x) - 0.01, 0, 100, xtol=1e-13)
    return quantile + law.stop_loss(quantile) / 0.01


@pytest.mark.parametrize(
    ("call", "rates", "true"),
    [
        (("price", "wang", 0), [2, 3, 5], lambda c: c),
        (("price", lambda tail: np.minimum(tail / 0.01, 1)), [2, 3, 5], tail_mean),
        (
            ("expect", lambda x: np.maximum(40 - x, 0)),
            [20, 30, 50],
            lambda c: integrate.quad(lambda x: stats.skellam.cdf(0, c, x), 0, 40, epsabs=0)[0],
        ),
    ],
    ids=["no load", "a kink", "a far tail"],
)
def test_a_books_prices_and_expectations(call, rates, true):
    found = dist(PLAIN, c=rates, s=1).sum().sensitivities(*call, wrt="c", rtol=1e-4)
    assert_allclose(found["c"], slope(true, sum(rates)), 1e-3)
