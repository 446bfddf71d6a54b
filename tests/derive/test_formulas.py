"""The formulas that `derive` gives, and the stable forms that the kernels use."""

import mpmath as mp
import pytest
import sympy
from numpy.testing import assert_allclose

import spa_gen as sg
from spa_gen.declare.model import VARIABLE
from spa_gen.derive.plain import Plain
from spa_gen.derive.taylor import NoSeries, taylor_coefficients

MODELS = [
    "Compound(NegativeBinomial(n=2.5, mean=3), InverseGaussian(mean=0.5, shape=3))",
    "Compound(ZeroTruncated(Binomial(n=4, p=0.3)), 2*Geometric(p=0.9, start=1) - 1)",
    "ZeroModified(Compound(Poisson(2), Bernoulli(0.5)), p0=0.2)",
    "Mixture([Logarithmic(0.3), Normal(mean=1, sd=2)], weights=[0.3, 0.7])",
    "MixedPoisson(Gamma(shape=2, rate=3)) + Discrete([1, 2.5], weights=[0.25, 0.75])",
    "Tweedie(mean=2, dispersion=0.5, power=1.3)",
    "FromCGF(3*(exp(s/2) - 1) + s, variable=s)",
]


@pytest.mark.parametrize("text", MODELS)
@mp.workdps(60)
def test_formulas_agree_with_the_kernels_even_next_to_0(text):
    derivation, module = sg.derive(text), sg.build(text)
    for name in ("cgf", "gradient", "hessian"):
        formula = sympy.lambdify(derivation.variables, getattr(derivation, name), "mpmath")
        for s in (-2, 1e-13, 0.1, 0.05 + 0.3j):
            assert_allclose(getattr(module, name)(s), complex(formula(mp.mpmathify(s))), 1e-12)


@pytest.mark.parametrize("text", MODELS[2:])
def test_composed_cumulants_are_the_derivatives_at_0(text):
    model, derivation = sg.parse(text), sg.derive(text)
    cgf = sympy.lambdify(derivation.variables, derivation.cgf, "mpmath")
    with mp.workdps(30):
        truth = [float(value) for value in mp.diffs(cgf, 0, 4)][1:]
    assert_allclose([float(value) for value in Plain(model).cumulants(model)], truth, 1e-12)


def test_the_users_own_symbols_come_back():
    lam, c = sympy.Symbol("lambda", positive=True), sympy.Symbol("c")
    derivation = sg.derive(c * sg.Poisson(lam))
    (s,) = derivation.variables
    assert derivation.parameters == (c, lam)
    assert derivation.cgf == lam * (sympy.exp(c * s) - 1)


def test_variables_step_aside_for_parameters():
    derivation = sg.derive("Compound(Poisson(s), Exponential(scale=x))")
    symbols = derivation.parameters + derivation.variables + derivation.points
    assert len({symbol.name for symbol in symbols}) == 4


def test_a_pair_has_a_vector_and_a_matrix():
    derivation = sg.derive("Compound(Poisson(2), Joint(Poisson(3), Constant(1)))")
    at_zero = dict.fromkeys(derivation.variables, 0)
    assert list(derivation.gradient.subs(at_zero)) == [6, 2]
    assert derivation.hessian.subs(at_zero).tolist() == [[24, 6], [6, 2]]


def test_a_claim_with_no_closed_form_is_a_named_function():
    assert str(sg.derive("Compound(Poisson(l), Lomax(shape=2, scale=1))").cgf) == "l*(M(s) - 1)"


def test_a_truncated_count_that_is_always_zero_has_no_formula():
    with pytest.raises(sg.SpecError, match="always zero"):
        repr(sg.derive("ZeroTruncated(Poisson(0))"))


@pytest.mark.parametrize(
    "formula",
    [
        sympy.log((sympy.exp(VARIABLE) - 1) / VARIABLE),
        2 * (1 - sympy.sqrt(1 - VARIABLE)) / VARIABLE - 1,
    ],
)
def test_taylor_coefficients(formula):
    series = sympy.series(formula, VARIABLE, 0, 5)
    assert taylor_coefficients(formula, 4) == [series.coeff(VARIABLE, n) for n in range(1, 5)]


@pytest.mark.parametrize("formula", [1 / VARIABLE, sympy.sqrt(VARIABLE), sympy.log(VARIABLE)])
def test_no_taylor_series(formula):
    with pytest.raises(NoSeries):
        taylor_coefficients(formula, 4)
