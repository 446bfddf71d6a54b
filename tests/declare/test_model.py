"""Models declared in Python."""

import inspect
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy

import spa_gen as sg

lam, beta = sympy.symbols("lambda beta", positive=True)


def test_python_and_text_give_the_same_model():
    model = sg.Compound(sg.Poisson(lam), sg.Exponential(scale=beta))
    assert model == sg.parse("Compound(Poisson(lambda), Exponential(scale=beta))")
    assert model == sg.parse("Compound(Poisson(λ), Exponential(scale=β))")
    assert model != sg.parse("Compound(Poisson(lambda), Exponential(rate=beta))")


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        np.float32(0.1),
        np.array(0.1),
        Decimal("0.1"),
        Fraction(1, 10),
        sympy.Float(0.1),
        "1/10",
    ],
)
def test_every_kind_of_number_is_exact(tenth):
    assert sg.Poisson(tenth) == sg.parse("Poisson(0.1)")


@pytest.mark.parametrize(
    "values",
    [(0.1, 2), np.array([0.1, 2], "f4"), pd.Series([0.1, 2], index=[5, 7]), [Decimal("0.1"), 2]],
)
def test_every_kind_of_list(values):
    assert sg.Empirical(values) == sg.parse("Empirical([0.1, 2])")


def test_operators():
    x = sg.Poisson(1)
    assert np.float64(2) * x + lam == sg.parse("2*Poisson(1) + lambda")
    assert lam - x / 4 == sg.parse("lambda - Poisson(1)/4")
    assert sum([x, x, x]) == sg.parse("Poisson(1) + Poisson(1) + Poisson(1)")


def test_an_argument_that_is_none_is_left_out():
    assert sg.Gamma(shape=1, scale=2, rate=None) == sg.Gamma(shape=1, scale=2)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: sg.Poisson(np.nan), "Expected a number"),
        (lambda: sg.Poisson(True), "Expected a number"),
        (lambda: sg.Poisson(np.array([1, 2])), "give it an array"),
        (lambda: sg.Poisson(sympy.floor(lam)), "but not floor"),
        (lambda: sg.Poisson(sympy.Symbol("a b")), "cannot name a parameter"),
        (lambda: sg.Poisson("print(1)"), "Unknown family or function"),
        (lambda: sg.Poisson(1) - "a", "Expected a number"),
        (lambda: sg.Poisson(1) / 0, "no real value"),
        (lambda: sg.Empirical([1, np.nan]), "entry 1"),
        (lambda: sg.Empirical([10**400]), "entry 0"),
        (lambda: sg.Empirical(np.ma.array([1, 2], mask=[0, 1])), "entry 1"),
        (lambda: sg.Empirical(np.ones((2, 2))), "flat list"),
        (lambda: sg.Empirical(np.array(2.0)), "must be a list"),
        (lambda: sg.Empirical(np.ones(1_000_001)), "at most 1,000,000"),
    ],
)
def test_mistakes(declare, message):
    with pytest.raises(sg.SpecError, match=message):
        declare()


def test_a_number_out_of_range_is_both_kinds_of_error():
    with pytest.raises(sg.ParameterError) as caught:
        sg.Bernoulli(2)
    assert isinstance(caught.value, sg.SpecError)


def test_models_and_families_pickle():
    model = sg.Compound(sg.Binomial(n=2, p=beta), sg.Lomax(shape=1, scale=1))
    assert pickle.loads(pickle.dumps((model, sg.Gamma))) == (model, sg.Gamma)


def test_a_family_has_its_own_help():
    assert list(inspect.signature(sg.Gamma).parameters) == ["shape", "scale", "rate"]
    assert inspect.getdoc(sg.Gamma).startswith("The mean is shape * scale.\n")
