"""SciPy's distributions as claims and counts, against SciPy's own closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from spa_gen.declare.families.from_scipy import _OURS
from tests.support import series
from tests.support.models import dist

SHAPES = {"n": 5, "p": 0.3, "a": 3, "b": 2.5, "c": 1.5}
OTHERS = [
    stats.gengamma(2, 0.7, scale=3),
    stats.invweibull(5, loc=1),
    stats.gumbel_r(2, 3),
    stats.triang(0.3, 1, 4),
    stats.t(6),
    stats.truncnorm(-1, 2, loc=1000),
    stats.betabinom(12, 2, 3),
    stats.hypergeom(30, 7, 12),
    stats.zipf(6.5),
]


def ours_of(name):
    family = getattr(stats, name)
    shapes = {key: SHAPES.get(key, 2) for key in (family.shapes or "").replace(",", " ").split()}
    if name == "poisson_binom":
        return family([0.1, 0.5, 0.7])
    return family(**shapes, loc=1, **({} if hasattr(family, "pmf") else {"scale": 2}))


@pytest.mark.parametrize(
    "frozen",
    OTHERS + [ours_of(name) for name in _OURS if hasattr(stats, name)],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_frozen_distribution_alone(frozen):
    ours, levels = sg.build(frozen).distribution(), [0.01, 0.47, 0.9999]
    x = frozen.ppf(levels)
    assert_allclose(ours.ppf(levels), x, 1e-6)
    assert_allclose(ours.sf(x), frozen.sf(x), 1e-6, 1e-14)
    assert_allclose(ours.mean(), frozen.mean(), 1e-6, 1e-9)
    assert abs((ours.rvs(4000, rng=1) > x[1]).mean() - frozen.sf(x[1])) < 0.035


def test_as_a_claim_with_a_shape_for_each_row():
    total = dist("Compound(scipy.poisson(3), scipy.gengamma(a=k, c=1, scale=2))", k=[1, 2.5])
    truth = [series.compound(series.poisson(3), series.gamma(k, 2), "sf", 40) for k in (1, 2.5)]
    assert_allclose(total.sf(40), np.array(truth, float), 1e-6)


def test_as_a_count():
    total, n = dist("Compound(scipy.betabinom(12, 2, 3), Exponential(scale=1))"), np.arange(1, 13)
    assert_allclose(total.sf(9), stats.betabinom.pmf(n, 12, 2, 3) @ stats.gamma.sf(9, n), 1e-6)


def test_our_own_family_keeps_its_closed_form():
    assert sg.derive("scipy.gamma(a=k, scale=b)").cgf == sg.derive("Gamma(shape=k, scale=b)").cgf


@pytest.mark.parametrize(("text", "is_loaded"), [("gamma(2)", False), ("halfnorm()", True)])
def test_a_module_loads_scipy_stats_only_if_it_needs_it(text, is_loaded, tmp_path):
    sg.generate(f"scipy.{text}", tmp_path / "m.py")
    script = "import sys, m; m.distribution().sf(1); print('scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [
        str(is_loaded).encode()
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scipy.gamm(2)", "Did you mean 'gamma'"),
        ("scipy.describe(2)", "no univariate distribution"),
        ("scipy.gamma.rvs(2)", r"Write scipy.NAME"),
        ("scipy.gengamma(a=2)", "missing its c"),
        ("scipy.gengamma(a=2, c=1, shape=3)", "no argument 'shape'"),
        ("scipy.gengamma(a=-2, c=1)", "gengamma's a"),
        ("scipy.vonmises(2)", "vonmises_line"),
    ],
)
def test_a_bad_name_or_argument(text, message):
    with pytest.raises(sg.SpecError, match=message):
        sg.parse(text)
