"""Modules that were saved in format 1 run as machine code, and agree with NumPy."""

import runpy
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import series
from tests.support.backends import ROOT, backend, compiled_tapes, sums_a_contour

pytest.importorskip("llvmlite")

X, P = np.linspace(0.5, 40, 17), np.linspace(0.05, 0.999, 17)
MEANS = np.linspace(2, 8, 17)


@cache
def saved(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tests" / "saved" / f"{name}.py")))


def tapes_of(call):
    """What ran as machine code in a call, which must give what NumPy gives."""
    with compiled_tapes() as tapes:
        found = call()
    with backend("numpy"):
        assert_allclose(found, call(), 1e-9, equal_nan=False)
    return tapes


@pytest.mark.parametrize("call", ["pdf", "cdf", "sf", "stop_loss"])
def test_whole_model_kernels(call):
    def values():
        return getattr(saved("format_1_fused").distribution(lambda_=MEANS, r=2), call)(X)

    assert any(map(sums_a_contour, tapes_of(values)))
    claims = series.gamma(1, 0.5)
    rows = zip(MEANS, X, strict=True)
    expected = [float(series.compound(series.poisson(mean), claims, call, x)) for mean, x in rows]
    with backend("compiled"):
        assert_allclose(values(), expected, 1e-9)


def test_quantiles_from_whole_model_kernels():
    module = saved("format_1_fused")
    assert tapes_of(lambda: module.distribution(lambda_=MEANS + 2).ppf(P))


def test_the_saddlepoint_method_on_whole_model_kernels():
    module = saved("format_1_fused")
    assert tapes_of(lambda: module.distribution(lambda_=MEANS).sf(X, method="saddlepoint"))


@pytest.mark.parametrize("call", ["pdf", "sf"])
def test_a_tree_of_parts(call):
    module = saved("format_1")
    assert tapes_of(lambda: getattr(module.distribution(), call)(X[1::8]))
