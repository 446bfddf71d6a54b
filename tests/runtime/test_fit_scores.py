"""The exact gradient of a fit, against extrapolated differences of the likelihood itself."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg
from spa_gen.runtime.backends import run
from spa_gen.runtime.fitting.fit import _prepared, problem_of
from tests.support.backends import backend
from tests.support.models import module

VALUES = {"l": 2.5, "a": 1.7, "b": 30.0, "q": 0.3}
MODELS = [
    "Tweedie(mean=b, dispersion=l, power=1 + q)",
    "Gamma(shape=a, scale=b) + Exponential(scale=b/2) + l",
    "Compound(Poisson(max(l, 1)), Exponential(scale=min(b, 50)))",
    "Compound(Poisson(l), Gamma(shape=a, scale=b) + 10*q)",
    "Compound(ZeroModified(Poisson(l), p0=q), Exponential(scale=b))",
    "Compound(NegativeBinomial(n=a, mean=l), InverseGaussian(mean=b, shape=b/q))",
    "Compound(MixedPoisson(InverseGaussian(mean=l, shape=a)), Exponential(rate=1/b))",
    "Compound(Binomial(n=6, p=q), Mixture([Gamma(shape=a, scale=b), Exponential(scale=l)], "
    "weights=[q, 1 - q]))",
    "Compound(Logarithmic(q), Normal(mean=l, sd=a)) - Exponential(scale=b)",
    "Compound(Poisson(l), Geometric(p=q, start=1))",
    "Compound(Poisson(l), Discrete([1, 2, 5]))",
    "b*Discrete([1, 2]) + Normal(mean=0, sd=10*a)",
    "FromCGF(l*((1 - b*s)^(-a) - 1), variable=s)",
    "FromPGF((q/(1 - (1 - q)*z))^a, variable=z)",
    "Compound(PoissonProcess(rate=l*(1 + q*sin(t)), time=t, end=a), Exponential(scale=b))",
]


def likelihood_of(text, exposure=None):
    model = module(text)._MODEL
    start = {name: value for name, value in VALUES.items() if name in model.defaults}
    fixed = {} if exposure is None else {"e": exposure}
    y = module(text).distribution(**start, **fixed).rvs(24, rng=1)
    with np.errstate(all="ignore"):
        return _prepared(problem_of(model, y, start, fixed), {})[:2]


def exact_scores(likelihood, u):
    return likelihood.exact_scores(*likelihood._terms, likelihood.predictors(u))


@np.errstate(all="ignore")
def check(text, exposure=None):
    likelihood, u = likelihood_of(text, exposure)
    logs, *slopes = exact_scores(likelihood, u)

    def at(points):
        return np.array([likelihood.logs(likelihood.predictors(each)) for each in points])

    steps = 3e-5 * np.eye(u.size)
    near, far = ((at(u + k * steps) - at(u - k * steps)) / (6e-5 * k) for k in (1, 2))
    assert_allclose(logs, at([u])[0], 0, 1e-9)
    assert_allclose(slopes, (4 * near - far) / 3, 2e-6, 2e-6)


@pytest.mark.parametrize("text", MODELS)
def test_every_observation_gets_an_exact_score(text):
    check(text)


@pytest.mark.parametrize("name", ["numpy", "compiled"])
def test_scores_with_an_exposure_on_each_row(name):
    with backend(name):
        check("Compound(Poisson(l*e), Gamma(shape=a, scale=b))", np.linspace(0.1, 2, 24))
    check("Compound(Poisson(l*e), Exponential(scale=b) + a)", np.linspace(0.1, 2, 24))


def test_the_scores_compile():
    likelihood, u = likelihood_of("Tweedie(mean=b, dispersion=l, power=1 + q)")
    tried = []

    def watched(kernel, *arguments):
        results = compiled(kernel, *arguments)
        tried.append(kernel.__name__)
        return results

    compiled = run._compiled
    with (
        backend("compiled"),
        mock.patch.object(run, "_compiled", watched),
        np.errstate(all="ignore"),
    ):
        exact_scores(likelihood, u)
    assert "_sums" in tried


def test_a_shift_with_no_peak_is_named():
    model = module("Gamma(shape=a, scale=b) + c")
    y = model.distribution(a=0.6, b=2, c=5).rvs(300, rng=1)
    with pytest.warns(sg.AccuracyWarning, match="end of the support.* Give c a fixed value"):
        assert not model.fit(y, {"a": 1, "b": 1, "c": 2}).converged
