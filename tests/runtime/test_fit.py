import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import spa_gen as sg
from generated import poisson_binomial, poisson_gamma, tweedie
from tests.support.models import module

RNG = np.random.default_rng(6)


def tweedie_loglik(y, mu, phi, p):
    lam, shape, scale = (
        mu ** (2 - p) / (phi * (2 - p)),
        (2 - p) / (p - 1),
        phi * (p - 1) * mu ** (p - 1),
    )
    n = np.arange(1, 60)[:, None]
    terms = stats.poisson.logpmf(n, lam) + stats.gamma.logpdf(
        np.where(y > 0, y, 1), n * shape, scale=scale
    )
    return np.where(y > 0, special.logsumexp(terms, axis=0), -lam).sum()


def test_tweedie_against_its_series():
    y = tweedie.distribution(mu=300, phi=15, p=1.4).rvs(400, rng=1)
    fit = tweedie.fit(y)
    best = np.array([fit.parameters[name] for name in ("mu", "phi", "p")])

    def slope(at):
        return optimize.approx_fprime(at, lambda each: tweedie_loglik(y, *each), 1e-5 * best)

    covariance = np.linalg.inv(-optimize.approx_fprime(best, slope, 1e-5 * best))
    assert fit.converged
    assert_allclose(best[0], y.mean(), 1e-6)
    assert_allclose(fit.loglik, tweedie_loglik(y, *best), 1e-10)
    assert slope(best) @ covariance @ slope(best) < 1e-4
    assert_allclose(list(fit.stderr.values()), np.sqrt(np.diag(covariance)), 0.01)
    assert_allclose([fit.aic, fit.distribution.mean()], [6 - 2 * fit.loglik, best[0]])


def test_exposures_in_a_large_sample():
    model = module("Compound(Poisson(lambda*exposure), Gamma(shape=a, scale=b))")
    exposure, truth = RNG.uniform(0, 2, 4000).round(1), {"lambda_": 0.8, "b": 700}
    y = model.distribution(exposure=exposure, a=2, **truth).rvs(rng=2)
    fit = model.fit(y, start={"lambda": 1, "b": 1}, fixed={"exposure": exposure, "a": 2})
    assert fit.converged
    assert all(abs(fit.parameters[name] - truth[name]) < 4 * fit.stderr[name] for name in truth)
    assert_allclose(fit.distribution.mean().sum(), y.sum(), 1e-6)


def test_closed_form_estimates():
    counts, amounts = RNG.poisson(7, 300), RNG.normal(-4e5, 3e4, 200)
    fit = module("Poisson(m)").fit(counts, {"m": 1})
    assert_allclose(
        [fit.parameters["m"], fit.stderr["m"]], [counts.mean(), np.sqrt(counts.mean() / 300)], 1e-3
    )
    fit = module("Normal(mean=m, sd=s)").fit(amounts, {"m": 0, "s": 1e4})
    assert_allclose(list(fit.parameters.values()), [amounts.mean(), amounts.std()], 1e-5)
    fit = module("Lognormal(mu=m, sigma=s)").fit(np.exp(amounts / 1e5), {"m": 0, "s": 1})
    assert_allclose(
        list(fit.parameters.values()), [amounts.mean() / 1e5, amounts.std() / 1e5], 1e-5
    )


@pytest.mark.parametrize(
    ("y", "start"),
    [([1, 3], (0, 1)), (1e6 + np.arange(9), (1e6, 1)), (1e6 * np.arange(-4, 6), (0, 1e6))],
)
def test_tiny_samples_and_odd_scales_raise_no_alarm(y, start):
    fit = module("Normal(mean=m, sd=s)").fit(y, dict(zip("ms", start, strict=True)))
    assert_allclose(list(fit.parameters.values()), [np.mean(y), np.std(y)], 0, 1e-3 * np.std(y))
    assert_allclose(fit.stderr["m"], np.std(y) / np.sqrt(len(y)), 1e-2)


@pytest.mark.parametrize(
    ("text", "y", "start", "message"),
    [
        ("NegativeBinomial(n=r, mean=m)", [2, 3, 3, 4] * 20, {"r": 1, "m": 1}, "boundary.* r"),
        ("Poisson(m)", [0] * 30, {"m": 1}, "boundary"),
        ("ZeroModified(Poisson(m), p0=q)", [1, 2, 5, 3] * 9, {"m": 1, "q": 0.3}, "boundary.* q"),
        ("Poisson(a*b)", [1, 2, 5, 3] * 9, {"a": 1, "b": 1}, "cannot tell a, b apart"),
    ],
)
def test_a_fit_with_no_peak_says_so(text, y, start, message):
    with pytest.warns(sg.AccuracyWarning, match=message):
        assert not module(text).fit(y, start).converged


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (tweedie, [1, -2], {}, "y = -2 in row 1"),
        (tweedie, [1, np.nan], {}, "y = nan in row 1"),
        (tweedie, [], {}, "needs observations"),
        (tweedie, [1, 2], {"start": {"p": 3}}, r"in \(1, 2\)"),
        (tweedie, [1, 2], {"fixed": {"mu": [1, 2, 3]}}, "shape"),
        (poisson_gamma, [1, 2], {"fixed": {"lamda": 1}}, "Did you mean"),
        (poisson_binomial, [1, 2], {}, "'n' cannot be fitted"),
    ],
)
def test_bad_input(model, y, options, message):
    with pytest.raises(sg.ParameterError, match=message):
        model.fit(y, **options)


@pytest.mark.parametrize("decimals", [12, 2])
def test_a_large_sample_is_fitted_to_its_own_top(decimals):
    """The search runs on a quadrature rule, and the whole sample's series must agree with it."""
    y = tweedie.distribution(mu=2, phi=1.6, p=1.3).rvs(20_000, rng=3).round(decimals)
    fit = tweedie.fit(y)
    top, errors = (np.array(list(each.values())) for each in (fit.parameters, fit.stderr))
    assert_allclose(top[0], y.mean(), 1e-6)
    for step in np.diag(errors) / 100:
        assert abs(tweedie_loglik(y, *top + step) - tweedie_loglik(y, *top - step)) < 2e-5
