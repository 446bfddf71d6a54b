"""Specs and modules that were saved in an earlier release must work in every later release."""

import runpy
from math import exp
from pathlib import Path
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from tests.support import series

SAVED = Path(__file__).with_name("saved")


@pytest.fixture(params=["spec", "module"])
def saved(request):
    if request.param == "spec":
        return lambda name: sg.build(SAVED / f"{name}.toml")
    return lambda name: SimpleNamespace(**runpy.run_path(str(SAVED / f"{name}.py")))


def test_a_tree_of_parts(saved):
    d = saved("format_1").distribution()
    assert_allclose(d.mean(), 3 * 4 + 0.1 * 10 * (1 - 1 / 6) + 2 * 2 * 1.5, 1e-9)
    assert_allclose(d.cdf(0), float(series.poisson(3)(0)) * 0.9 * 0.25, 1e-9)


def test_whole_model_kernels(saved):
    module = saved("format_1_fused")
    expected = series.compound(series.poisson(5), series.gamma(1, 0.5), "sf", 9)
    assert_allclose(module.distribution(r=2).sf(9), float(expected), 1e-10)
    assert_allclose([module.cgf(0.5), module.saddlepoint(20)], [5, 0.5])
    assert_allclose(module.fit([0, 1, 3, 8]).distribution.mean(), 3, 1e-5)


def test_densities_of_closed_form_claims_and_from_the_top(saved):
    limited_gamma = 2 - 5 * exp(-3)
    assert_allclose(saved("format_2").distribution().mean(), 1 + limited_gamma, 1e-9)


def test_treaty_terms_ruin_and_scipy(saved):
    """With no claim, or only claims that pay nothing, the total is 0."""
    body = stats.halfnorm(scale=2)
    kept = body.expect(lambda x: min(x, 1) + max(x - 2, 0) / 2, ub=3) / body.cdf(3)
    masses = stats.betabinom.pmf(range(5), 4, 2, 3)
    claim = (kept + masses @ [0, 1, 1, 1.5, 2.5]) / 2 + 1.5 * exp(-0.5) + exp(-1) / 2
    is_nil = masses[0] / 2 * (1 - exp(-0.5) / 2) * (1 - exp(-1))
    total = saved("format_3").distribution(expected=3)
    assert_allclose([total.mean(), total.pmf(0)], [3, exp(-3 / claim * (1 - is_nil))], 1e-6)


def test_linear_factors_and_one_by_quadrature(saved):
    total = saved("format_3_factors").distribution()
    assert_allclose([total.mean(), total.pmf(0)], [1.1, 0.9 / 1.075**2 / 1.35], 1e-6)


def test_least_and_greatest_and_a_beta_with_no_spread(saved):
    total = saved("format_4").distribution()
    assert_allclose([total.mean(), total.pmf(0)], [0.4 * 4 + 0.5 * 2, 0.6 * exp(-2)], 1e-6)


def test_functions_that_take_only_what_they_use(saved):
    module = saved("format_5")
    assert_allclose([module.gradient(0), module.distribution().pmf(0)], [6, 1 / 1.45**2 / 1.1])


def test_a_newer_format_is_refused_with_advice():
    source = (SAVED / "format_1.py").read_text().replace("require_format(1)", "require_format(99)")
    with pytest.raises(sg.SpecError, match="Upgrade"):
        exec(source, {"__name__": "newer"})
