"""Fits with their uncertainty: weights, thresholds, limits, covariates and a choice of family."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import spa_gen as sg
from spa_gen.runtime.fitting.residuals import product_limit
from spa_gen.runtime.fitting.sample import Sample
from tests.support.models import module

GAMMA, COUNT = "Gamma(shape=a, scale=b)", "Poisson(rate)"


def best_of(cost, start):
    options = {"xatol": 1e-9, "fatol": 1e-11}
    return optimize.minimize(cost, start, method="Nelder-Mead", options=options)


def test_a_covariance_and_its_intervals():
    y = np.random.default_rng(0).gamma(2.5, 40, 300)
    a, _, b = stats.gamma.fit(y, floc=0)
    cov = np.linalg.inv(y.size * np.array([[special.polygamma(1, a), 1 / b], [1 / b, a / b**2]]))
    fit = pickle.loads(pickle.dumps(module(GAMMA).fit(y)))
    assert_allclose(fit.cov, cov, 1e-3)
    reach = stats.norm.ppf(0.95) * (np.array([b, a]) @ cov @ [b, a]) ** 0.5
    for call in ("mean", lambda fitted: fitted.mean()):
        assert_allclose(
            fit.interval(call, confidence=0.9), y.mean() + np.array([-reach, reach]), 1e-4
        )


def test_weights_count_as_repeats():
    y, weights = np.array([1.0, 2.5, 4, 9, 50]), [2, 1, 3, 1, 0]
    weighted, repeated = module(GAMMA).fit(y, weights=weights), module(GAMMA).fit(y.repeat(weights))
    assert_allclose(weighted.parameters["a"], stats.gamma.fit(y.repeat(weights), floc=0)[0], 1e-6)
    assert_allclose(weighted.cov, repeated.cov, 1e-3)
    assert_allclose(weighted.loglik, repeated.loglik, 1e-9)


@pytest.mark.parametrize("thresholds", [2, 30])
def test_thresholds_and_limits(thresholds):
    rng = np.random.default_rng(1)
    losses, low = rng.weibull(0.7, 4500) * 50, rng.choice(rng.uniform(1, 30, thresholds), 4500)
    losses, low = losses[losses > low], low[losses > low]
    paid, capped = np.minimum(losses, 200), losses >= 200

    def cost(values):
        law = stats.weibull_min(values[0], scale=values[1])
        return -np.sum(np.where(capped, law.logsf(paid), law.logpdf(paid)) - law.logsf(low))

    fit = module("Weibull(shape=a, scale=b)").fit(paid, truncated=low, censored=capped)
    best = best_of(cost, [0.7, 50])
    assert_allclose([*fit.parameters.values(), fit.loglik], [*best.x, -best.fun], 1e-6)


def test_a_censored_count_is_that_many_or_more():
    y, capped = np.array([1, 1, 2, 3, 3, 4, 4.0]), np.array([0, 0, 0, 0, 0, 1, 1], bool)

    def cost(rate):
        logs = np.where(capped, stats.poisson.logsf(y - 1, rate), stats.poisson.logpmf(y, rate))
        return -np.sum(logs - stats.poisson.logsf(0, rate))

    fit = module(COUNT).fit(y, truncated=0, censored=capped)
    shifted = module("Poisson(rate) - 4").fit(y - 4, truncated=-4, censored=capped)
    found = fit.parameters["rate"], shifted.parameters["rate"]
    assert_allclose(found, best_of(cost, [2.0]).x[0], 1e-6)


def test_a_regression_is_a_glm():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"one": 1, "age": rng.normal(50, 10, 800), "town": rng.random(800) < 0.3})
    design, years = table.to_numpy(float), rng.uniform(0.5, 2, 800)
    y, beta = rng.poisson(years * np.exp(design @ [-1, 0.03, 0.5])), np.zeros(3)
    for _ in range(30):
        means = years * np.exp(design @ beta)
        information = design.T * means @ design
        beta += np.linalg.solve(information, design.T @ (y - means))
    fit = module("Poisson(rate*years)").fit(y, fixed={"years": years}, covariates={"rate": table})
    assert_allclose(fit.coefficients["rate"], beta, 0, 1e-6)
    assert_allclose(fit.cov, np.linalg.inv(information), 2e-3)
    spreads = means * np.sqrt(np.sum(design @ np.linalg.inv(information) * design, axis=1))
    assert_allclose(fit.interval("mean")[1], means + stats.norm.ppf(0.975) * spreads, 1e-4)
    new = pickle.loads(pickle.dumps(fit)).predict({"rate": table.iloc[:2, ::-1]}, {"years": 3})
    assert_allclose(new.mean(), 3 * np.exp(design[:2] @ beta), 1e-5)
    with pytest.raises(sg.ParameterError, match="fixed row by row"):
        fit.predict({"rate": table})


def test_each_parameter_has_the_link_of_its_range():
    groups = np.repeat([0, 1], 6)
    design, y = np.c_[1 - groups, groups], np.array([1, 2, 3, 3, 4, 5, 6, 7, 7, 8, 9, 5.0])
    fit = module("Normal(mean=m, sd=s)").fit(y, covariates={"m": design, "s": design})
    assert_allclose(fit.coefficients["m"], [3, 7], 1e-6)
    assert_allclose(np.exp(fit.coefficients["s"]), y.reshape(2, 6).std(axis=1), 1e-6)
    trials = module("Binomial(n=10, p=p)")
    assert_allclose(
        special.expit(trials.fit(y, covariates={"p": design}).coefficients["p"]), [0.3, 0.7], 1e-6
    )
    plain = trials.fit(y, covariates={"p": design}, links={"p": "identity"})
    assert_allclose(plain.coefficients["p"], [0.3, 0.7], 1e-6)


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("Compound(Poisson(c), Gamma(shape=a, scale=b))", {"c": 3, "a": 0.7, "b": 1e4}),
        ("Normal(mean=m, sd=s)", {"m": -1e6, "s": 3}),
        ("Compound(Poisson(c), Poisson(k))", {"c": 2, "k": 8}),
        (
            "Mixture([Lognormal(mu=m, sigma=s), Lomax(shape=a, scale=b)], weights=[w, 1 - w])",
            {"m": 7, "s": 0.5, "a": 2, "b": 3e4, "w": 0.7},
        ),
    ],
)
def test_a_start_is_found(text, true):
    source = module(text).distribution(**true)
    fit = module(text).fit(y := source.rvs(400, rng=1))
    assert fit.converged and fit.loglik >= source.loglik(y).sum()


def test_a_neyman_regression_from_no_start():
    rng = np.random.default_rng(3)
    design, beta = np.c_[np.ones(1500), rng.normal([50, 0], [10, 0.1], (1500, 2))], [0, 0.02, 2]
    y = rng.poisson(3 * rng.poisson(np.exp(design @ beta)))
    fit = module("Compound(Poisson(c), Poisson(k))").fit(y, covariates={"c": design})
    assert fit.converged and np.all(
        abs(fit.coefficients["c"] - beta) < 3 * fit.coefficient_stderr["c"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truncated": [0, 3, 0]}, "y = 2, truncated = 3 in row 1.*below its threshold"),
        ({"truncated": 1}, "row 0.*atom on its own threshold"),
        ({"truncated": [0, np.nan, 0]}, "row 1.*missing"),
        ({"weights": [1, 1, -1]}, "weights = -1 in row 2"),
        ({"weights": [1, 1]}, "one for each observation"),
        ({"censored": [0, 2, 0]}, "row 1.*true or false"),
        ({"covariates": {"rate": [[1, 2], [1, 2], [1, 2]]}}, "column 1 follows from column 0"),
        ({"covariates": {"rate": [[1, 2], [1, np.nan], [1, 3]]}}, "missing .* row 1 .* column 1"),
        ({"covariates": {"rate": pd.DataFrame({"zone": list("abc")})}}, "'zone'.*get_dummies"),
        ({"covariates": {"rate": [1, 2]}}, "2 rows, for 3"),
        ({"covariates": {"rate": [1, 2, 3]}, "links": {"rate": "lgo"}}, "Unknown link"),
        ({"links": {"rate": "log"}}, "no covariates"),
    ],
)
def test_bad_input_names_its_row_and_cause(options, message):
    with pytest.raises(sg.ParameterError, match=message):
        module(COUNT).fit([1, 2, 4], **options)


def test_families_are_ranked_with_no_warning():
    y = 1 + np.random.default_rng(4).pareto(1.2, 400)
    ranked = pickle.loads(pickle.dumps(sg.fit_claims(y, ["Gamma", "Pareto"], truncated=1)))
    shape = 1 / np.log(y).mean()
    assert list(ranked) == ["Pareto", "Gamma"] and str(ranked).endswith("(did not converge)")
    assert_allclose(ranked["Pareto"].parameters["shape"], shape, 1e-6)
    assert_allclose(ranked.distances["Pareto"], stats.kstest(y, stats.pareto(shape).cdf)[0], 1e-4)
    with pytest.raises(sg.ParameterError, match="Lognormal"):
        sg.fit_claims(y, ["Lognorml"])


def test_the_tail_of_the_data():
    """One amount is on its threshold, one is censored, and one enters late."""
    sample = Sample.of(np.array([1, 2, 3, 5, 6.0]), None, [1, 1, 1, 4, 1], [0, 1, 0, 0, 0])
    assert_allclose(product_limit(sample).after, [3 / 4, 3 / 8, 3 / 16, 0])


def test_the_errors_of_estimates_that_move_together():
    """The beta's information is known, and its two estimates have a correlation near 1."""
    y = np.random.default_rng(0).beta(3e4, 6e4, 500)
    fit = module("Beta(a=a, b=b)").fit(y)
    shapes = np.array(list(fit.parameters.values()))
    information = np.diag(special.polygamma(1, shapes)) - special.polygamma(1, shapes.sum())
    assert_allclose(fit.cov, np.linalg.inv(y.size * information), 2e-2)


def test_the_interval_of_a_quantile_that_moves_in_steps():
    fit = module(COUNT).fit([100, 120, 130])
    rate = 350 / 3
    ends = rate + np.array([-1, 1]) * stats.norm.ppf(0.975) * np.sqrt(rate / 3)
    for call in (("ppf", 0.995), (lambda fitted: fitted.ppf(0.995),)):
        assert_allclose(fit.interval(*call), stats.poisson.ppf(0.995, ends), atol=1.5)


def test_a_fit_keeps_its_own_copy_of_the_data():
    y, exposure = np.array([1.0, 4, 7]), np.array([1.0, 2, 3])
    fit = module("Poisson(rate*exposure)").fit(y, fixed={"exposure": exposure})
    exposure *= 10
    assert_allclose(np.mean(fit.interval(lambda fitted: fitted.mean()), axis=0), [2, 4, 6], 1e-6)


def test_a_start_is_found_where_most_limits_are_below_other_rows_claims():
    rng = np.random.default_rng(0)
    limits = rng.choice([10.0, 10, 10, 500], 400)
    paid = np.minimum(rng.exponential(50, 400), limits)
    fit = module("Layer(Exponential(scale=b), limit=top)").fit(paid, fixed={"top": limits})
    assert_allclose(fit.parameters["b"], paid.sum() / np.sum(paid < limits), 1e-6)


def test_new_values_whose_indexes_differ_are_not_paired_in_silence():
    rates, index = module("Poisson(e*rate)"), pd.Index(list("abcd"))
    design = pd.DataFrame({"one": 1.0, "late": [0.0, 1, 0, 1]}, index)
    fit = rates.fit([0, 3, 1, 4], fixed={"e": np.ones(4)}, covariates={"rate": design})
    exposure = pd.Series([1.0, 2, 3, 4], index)
    assert_allclose(fit.predict({"rate": design}, {"e": exposure}).mean(), [0.5, 7, 1.5, 14], 1e-6)
    with pytest.warns(UserWarning, match="index"):
        fit.predict({"rate": design}, {"e": exposure[::-1]})


def test_an_interval_takes_no_full_output():
    with pytest.raises(sg.MethodError, match="full_output"):
        module("Poisson(c)").fit([0, 3, 1, 4]).interval("sf", 2, full_output=True)


def test_a_ranking_of_claims_that_are_all_at_their_limit_can_be_printed():
    with warnings.catch_warnings(action="ignore"):
        ranking = sg.fit_claims(np.full(20, 5.0), censored=np.ones(20, bool))
    assert "Lognormal" in str(ranking)
