"""Portfolios, copulas and many factors, against closed forms, quadrature and a paper."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spa_gen as sg

build = cache(sg.build)
MEANS, SDS = np.array([100.0, 50, 200]), np.array([30.0, 10, 20])
CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


def normal_lines(means=MEANS, sds=SDS):
    model = build("Normal(mean=m, sd=s)")
    return {f"line {i}": model.distribution(m=means[i], s=sds[i]) for i in range(len(means))}


def normal_shares(means, sds, correlation, factor):
    """Each line's mean, where the total is on average so many standard deviations up."""
    covariances = sds * (correlation @ sds)
    return means + factor * covariances / np.sqrt(covariances.sum())


def test_independent_lines_are_exact_with_every_kind_of_share():
    """Gammas of one scale share any total in proportion to their shapes."""
    gamma = build("Gamma(shape=a, scale=2)")
    book = gamma.distribution(a=[1, 2]).sum()
    firm = sg.Portfolio({"book": book, "one": gamma.distribution(a=3), "copy": book})
    var = stats.gamma.ppf(0.99, 9, scale=2)
    tvar = 18 * stats.gamma.sf(var, 10, scale=2) / 0.01
    assert_allclose(firm.contributions(0.99), [tvar / 3] * 3, 1e-8)
    assert_allclose(firm.contributions(0.99, measure="var"), [var / 3] * 3, 1e-6)
    assert_allclose(firm.contributions(0.99, line="copy"), [tvar / 9, 2 * tvar / 9], 1e-8)
    assert_allclose(book.contributions(0.5, measure="var") / book.median(), [1 / 3, 2 / 3], 1e-6)
    assert_allclose(firm.sensitivities("mean")["one.a"], 2)


def test_a_gaussian_copula_of_normal_lines():
    labels = list(normal_lines())
    frame = pd.DataFrame(CORRELATION, labels, labels).iloc[[2, 0, 1], [1, 2, 0]]
    firm = sg.Portfolio(normal_lines(), sg.GaussianCopula(frame))
    total, z = stats.norm(350, np.sqrt(SDS @ CORRELATION @ SDS)), special.ndtri(0.995)
    assert_allclose(firm.sf([300, 480]), total.sf([300, 480]), 1e-3)
    assert_allclose([firm.ppf(0.995), firm.std()], [total.ppf(0.995), total.std()], 1e-3)
    assert_allclose(firm.price("wang", 0.5), 350 + 0.5 * total.std(), 1e-3)
    for measure, factor in {"var": z, "tvar": stats.norm.pdf(z) / 0.005}.items():
        shares = normal_shares(MEANS, SDS, CORRELATION, factor)
        assert_allclose(firm.contributions(0.995, measure=measure), shares, atol=0.4)
    draws = pickle.loads(pickle.dumps(firm)).rvs(5000, rng=1)
    assert stats.kstest(draws, total.cdf).pvalue > 0.01


def test_a_t_copula_of_t_lines_gives_a_t_total():
    line = build("scipy.t(df=5, loc=10)").distribution()
    firm = sg.Portfolio({"a": line, "b": line, "c": line}, sg.TCopula(0.5, df=5))
    assert_allclose(firm.ppf(0.99), stats.t.ppf(0.99, 5, 30, 6**0.5), 1e-3)


def test_a_clayton_copula_to_six_digits():
    """Arbenz, Embrechts and Puccetti (2011). The first line has no mean."""
    lines = {str(a): build("Lomax(shape=a, scale=1)").distribution(a=a) for a in (0.9, 1.8)}
    firm = sg.Portfolio(lines, sg.ClaytonCopula(1.2))
    assert_allclose(firm.cdf(1, rtol=1e-6), 0.315835041363441, 1e-6)
    assert firm.tvar(0.9) == np.inf


def test_a_gumbel_copula_against_its_conditional_distribution():
    def below(first):
        """With each line minus the log of a uniform, the copula's derivative is a closed form."""
        u, v = -np.log(-np.expm1(-first)), -np.log(-np.expm1(first - 6))
        radius = np.hypot(u, v)
        return np.exp(u - radius - first) * u / radius

    line = build("Exponential(scale=1)").distribution()
    firm = sg.Portfolio({"a": line, "b": line}, sg.GumbelCopula(2))
    assert_allclose(firm.sf(6), 1 - integrate.quad(below, 0, 6)[0], 1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_stated_error_covers_the_true_one(seed):
    rng = np.random.default_rng(seed)
    means, sds = rng.uniform(10, 100, (2, rng.integers(2, 7)))
    correlation = np.corrcoef(rng.normal(size=(means.size, 4)))  # Singular from four lines.
    firm = sg.Portfolio(normal_lines(means, sds), sg.GaussianCopula(correlation))
    z = rng.uniform(1, 4)
    value, error = firm.tvar(special.ndtr(z), full_output=True)
    truth = normal_shares(means, sds, correlation, stats.norm.pdf(z) / special.ndtr(-z)).sum()
    assert abs(value - truth) <= error <= 1e-3 * value


def test_a_line_that_is_seldom_the_cause_still_counts():
    """The second line alone passes 79 once for each 200 times that the first does."""
    first, second = stats.lomax(2.6), stats.lomax(3.85)
    lines = {str(a): build("Lomax(shape=a, scale=1)").distribution(a=a) for a in (2.6, 3.85)}
    value, error = sg.Portfolio(lines, sg.GaussianCopula(0)).sf(79, full_output=True)
    inside = integrate.quad(lambda x: first.pdf(x) * second.sf(79 - x), 0, 79, points=[3, 76])[0]
    assert abs(value - first.sf(79) - inside) <= error


def test_a_value_owes_nothing_to_earlier_calls_or_to_threads():
    first, second = (sg.Portfolio(normal_lines(), sg.TCopula(0.3, df=4)) for _ in range(2))
    second.sf(500, rtol=0.01)
    sg.set_workers(1)
    try:
        alone = first.tvar(0.99)
    finally:
        sg.set_workers(None)
    assert second.tvar(0.99) == alone


@pytest.mark.parametrize(
    ("copula", "complaint"),
    [
        (lambda: sg.GaussianCopula(-0.6), "least that is possible is -0.5"),
        (lambda: sg.GaussianCopula(np.eye(2)), "for 2 lines"),
        (lambda: sg.GaussianCopula([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "eigenvalue"),
        (lambda: sg.GaussianCopula(pd.DataFrame(np.eye(3))), "labels do not match"),
        (lambda: sg.GumbelCopula(0.5), "from 1 to 100"),
    ],
)
def test_refusals(copula, complaint):
    with pytest.raises(sg.ParameterError, match=complaint):
        sg.Portfolio(normal_lines(), copula())


def test_lines_that_are_both_at_their_limits():
    line = build("Layer(Exponential(scale=5), deductible=2, limit=6)").distribution()
    below = -np.expm1(-1.6)
    firm = sg.Portfolio({"a": line, "b": line}, sg.GumbelCopula(2))
    assert_allclose(firm.pmf(12), 1 - 2 * below + below ** np.sqrt(2), 1e-3)
    firm = sg.Portfolio(firm.lines, sg.GaussianCopula(0))
    assert_allclose(firm.pmf(6), 2 * (1 - below) * -np.expm1(-0.4), 1e-3)


def test_lattices_that_cancel_keep_their_atom_at_0():
    count = build("step*Poisson(rate)")
    lines = {"a": count.distribution(step=0.1, rate=3), "b": count.distribution(step=-0.3, rate=1)}
    firm, k = sg.Portfolio(lines, sg.GaussianCopula(0)), np.arange(30)
    for call in ("pmf", "sf"):
        truth = stats.poisson.pmf(k, 1) @ getattr(stats.poisson, call)(3 * k, 3)
        assert_allclose(getattr(firm, call)(0, rtol=5e-3), truth, 5e-3)


def test_a_close_hedge_is_within_its_error_and_a_perfect_one_warns():
    line = build("Normal(mean=5, sd=1)").distribution()
    value, error = sg.Portfolio({"a": line, "b": line}, sg.GaussianCopula(-0.98)).sf(
        10.3, full_output=True
    )
    assert abs(value - stats.norm.sf(1.5)) <= error
    line = build("Uniform(low=0, high=1)").distribution()
    hedged = sg.Portfolio({"a": line, "b": line}, sg.GaussianCopula(-1))
    for call in (hedged.sf, hedged.pmf):
        with pytest.warns(sg.AccuracyWarning):
            call(1, rtol=1e-2)


def test_a_factor_inside_a_line_from_scenarios_is_not_lost():
    model = build(
        "WithFactors(Compound(Poisson(c*G), Exponential(scale=1)), G=Gamma(shape=2, rate=2))"
    )
    first, second = model.distribution(c=2), model.distribution(c=3)
    net = first.cede({"layer": sg.ExcessOfLoss(deductible=1, annual_limit=2)}).net
    coupled = sg.Portfolio({"first": first, **normal_lines()}, sg.GaussianCopula(0.2))
    for line in (net, 2 * net.layer(limit=5), coupled):
        with pytest.raises(sg.MethodError, match="two have 'G'"):
            sg.Portfolio({"a": line, "b": second})
        with pytest.raises(sg.ParameterError, match="both have 'G'"):
            sg.Portfolio({"a": line, "b": second}, sg.GaussianCopula(0.2))


@pytest.mark.parametrize("level", [3e-5, 1e-7])
def test_the_far_lower_tail_under_a_t_copula(level):
    """Lines with the copula's own margins add up to a t."""
    line = build("scipy.t(df=3)").distribution()
    firm = sg.Portfolio(dict.fromkeys("abc", line), sg.TCopula(0.1, df=3))
    assert_allclose(firm.ppf(level, rtol=1e-2), stats.t.ppf(level, 3) * np.sqrt(3.6), 1e-2)


def test_the_far_lower_tail_under_factors_that_widen_both_tails():
    factors = ", ".join(f"{name}=Normal(mean=0, sd=0.3)" for name in "ABC")
    total = build(f"WithFactors(Normal(mean=0, sd=exp(A + B + C)), {factors})").distribution()

    def given(z):
        return stats.norm.pdf(z) * special.ndtr(-40 * np.exp(-0.3 * np.sqrt(3) * z))

    truth = integrate.quad(given, 0, 12, epsabs=0)[0]
    assert_allclose(total.cdf(-40), truth, 1e-3)


@pytest.mark.parametrize("chance", [2e-5, 1e-7])
def test_a_rare_large_loss_is_not_missed(chance):
    """A correlation of 0 leaves the lines independent. The loss always passes the quantile."""
    usual, size = stats.norm(100, 10), 0.02 / chance
    rare = build("size*Bernoulli(p)").distribution(size=size, p=chance)
    firm = sg.Portfolio({**normal_lines([100], [10]), "rare": rare}, sg.GaussianCopula(0))
    score = stats.norm.isf((0.005 - chance) / (1 - chance))
    shares = [usual.mean() + usual.std() * (1 - chance) * stats.norm.pdf(score) / 0.005, 4]
    value, error = firm.tvar(0.995, full_output=True)
    assert abs(value - sum(shares)) <= error
    assert_allclose(firm.contributions(0.995), shares, atol=0.15)
