"""The emitted kernels: how they read, and their values against mpmath's derivatives."""

import ast
import re
from collections import Counter
from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg
from spa_gen.compiler import source_code
from spa_gen.runtime.modules.loading import load_module

SHIPPED = sorted((Path(__file__).parents[2] / "generated").glob("[!_]*.py"))
VALUES = {"a": 1.7, "b": 0.6, "m": 2.3, "p": 0.35}
a, b, m, p = map(mp.mpf, VALUES.values())
GAMMA = "Gamma(shape=a, scale=b)"


def gamma(s):
    return -a * mp.log(1 - b * s)


def poisson(s):
    return m * (mp.exp(s) - 1)


def binomial(s, n):
    return n * mp.log(1 - p + p * mp.exp(s))


def negative_binomial(s):
    return m * mp.log(p / (1 - (1 - p) * mp.exp(s)))


def inverse_gaussian(s):
    return a / b * (1 - mp.sqrt(1 - 2 * b**2 * s / a))


def truncated(cgf, s):
    zero = mp.exp(cgf(-mp.inf))
    return mp.log((mp.exp(cgf(s)) - zero) / (1 - zero))


PLAIN = {
    f"Compound(Poisson(m), {GAMMA})": lambda s: poisson(gamma(s)),
    "Compound(Poisson(m), Exponential(rate=a))": lambda s: m * s / (a - s),
    "Compound(Poisson(m), Gamma(shape=2, scale=b))": lambda s: m * ((1 - b * s) ** -2 - 1),
    "Compound(Poisson(m), InverseGaussian(mean=b, shape=a))": lambda s: poisson(
        inverse_gaussian(s)
    ),
    "Compound(Poisson(m), Binomial(n=3, p=p))": lambda s: poisson(binomial(s, 3)),
    "Compound(Poisson(m), Logarithmic(p))": lambda s: (
        m * (mp.log(1 - p * mp.exp(s)) / mp.log(1 - p) - 1)
    ),
    "Compound(NegativeBinomial(n=m, p=p), Bernoulli(p))": lambda s: negative_binomial(
        binomial(s, 1)
    ),
    f"Compound(NegativeBinomial(n=m, p=p), {GAMMA})": lambda s: negative_binomial(gamma(s)),
    f"Compound(ZeroTruncated(Poisson(m)), {GAMMA})": lambda s: truncated(poisson, gamma(s)),
    "Compound(Poisson(m), ZeroTruncated(Binomial(n=4, p=p)))": lambda s: poisson(
        truncated(lambda u: binomial(u, 4), s)
    ),
    f"Compound(MixedPoisson(InverseGaussian(mean=b, shape=a)), {GAMMA})": lambda s: (
        inverse_gaussian(mp.exp(gamma(s)) - 1)
    ),
    f"Compound(Poisson(m), Compound(Poisson(m), Compound(Poisson(m), {GAMMA})))": lambda s: poisson(
        poisson(poisson(gamma(s)))
    ),
    f"Compound(Poisson(m) + 2*Binomial(n=2, p=p), {GAMMA} + 1)": lambda s: (
        poisson(gamma(s) + s) + binomial(2 * (gamma(s) + s), 2)
    ),
    f"(a + b)*{GAMMA} - 2*Poisson(m) + Normal(mean=m/a, sd=b)": lambda s: (
        gamma((a + b) * s) + poisson(-2 * s) + m / a * s + (b * s) ** 2 / 2
    ),
    "Tweedie(mean=m, dispersion=b, power=1 + p)": lambda s: (
        m ** (1 - p) / (b * (1 - p)) * ((1 - b * p * m**p * s) ** (1 - 1 / p) - 1)
    ),
    "FromCGF(m*((1 - b*s)^(-2.37) - 1), variable=s)": lambda s: (
        m * ((1 - b * s) ** mp.mpf("-2.37") - 1)
    ),
    "FromCGF(a*(sqrt(m^2 - b^2) - sqrt(m^2 - (b + s)^2)), variable=s)": lambda s: (
        a * (mp.sqrt(m**2 - b**2) - mp.sqrt(m**2 - (b + s) ** 2))
    ),
    "FromPGF(exp(a*(z - 1) + b*(z^2 - 1)), variable=z)": lambda s: (
        a * (mp.exp(s) - 1) + b * (mp.exp(2 * s) - 1)
    ),
    f"Compound(ZeroModified(Poisson(m), p0=p), {GAMMA})": lambda s: mp.log(
        p + (1 - p) * mp.exp(truncated(poisson, gamma(s)))
    ),
    f"Mixture([{GAMMA}, Normal(mean=m, sd=b), Constant(0)], weights=[p, 0.5, 0.5 - p])": lambda s: (
        mp.log(p * mp.exp(gamma(s)) + mp.exp(m * s + (b * s) ** 2 / 2) / 2 + 0.5 - p)
    ),
    "ZeroTruncated(Compound(Poisson(m), Discrete([1, 3])))": lambda s: truncated(
        lambda u: m * ((mp.exp(u) + mp.exp(3 * u)) / 2 - 1), s
    ),
    "WithFactors(2*Poisson(m*(p + G)), G=Gamma(shape=a, scale=b))": lambda s: (
        p * poisson(2 * s) + gamma(poisson(2 * s))
    ),
    "Ruin(Exponential(scale=b), loading=m)": lambda s: mp.log(m / (1 + m - 1 / (1 - b * s))),
    f"Compound(ZeroTruncated(Poisson(m)), Joint({GAMMA}, Binomial(n=2, p=p)))": lambda t, s: (
        truncated(poisson, gamma(t) + binomial(s, 2))
    ),
    f"Compound(Poisson(m), Joint({GAMMA}, 1 + Poisson(m)) + Shared({GAMMA}))": lambda t, s: poisson(
        gamma(t) + s + poisson(s) + gamma(t + s)
    ),
    "FromCGF(-a*log((1 - t)*(1 - s) - p*t*s), variable=[t, s])": lambda t, s: (
        -a * mp.log((1 - t) * (1 - s) - p * t * s)
    ),
}
UNFUSED = [
    "Compound(NegativeBinomial(n=m, p=p), 2*Lognormal(mu=a, sigma=b) + Lomax(shape=a, scale=b))",
    "Mixture([Burr(c=a, d=b, scale=m), Weibull(shape=a, scale=b)], weights=[p, 1 - p])",
    "FromDensity(a*(1 - exp(-x))^(a - 1)*exp(-x), variable=x, support=[0, oo])",
    "FromCGF(log((exp(s) - 1)/s), variable=s, support=[0, 1])",
    "PoissonProcess(rate=exp(sin(a*t))*(2 + sin(a*t)), time=t, end=m)",
]


@cache
def source_of(model):
    return model.read_text("utf-8") if isinstance(model, Path) else source_code(model)


def functions_in(model):
    nodes = ast.parse(source_of(model)).body
    return {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}


def temporaries_of(function):
    return [line.targets[0].id for line in function.body if isinstance(line, ast.Assign)]


def kernel_values(model, point, values):
    """Straight from the kernel, as the runtime would hide a NaN behind its slower route."""
    built = load_module("kernels", source_of(model))._MODEL
    parameters = [np.float64(values[name]) for name in built.defaults]
    derived = built.kernels.derived(*parameters)
    return built.kernels.derivatives(*map(np.float64, point), *parameters, *derived)


@pytest.mark.parametrize("model", PLAIN)
@pytest.mark.parametrize("s", [-2.5, -1e-11, 0.04])
def test_values_are_the_derivatives_of_the_plain_formula(model, s):
    cgf = PLAIN[model]
    if cgf.__code__.co_argcount == 1:
        point, orders = [s], [(0,), (1,), (2,)]
    else:
        point, orders = [s / 2, s], [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    with mp.workdps(60):
        expected = [float(mp.diff(cgf, point, order)) for order in orders]
    assert_allclose(kernel_values(model, point, VALUES), expected, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_no_step_leaves_the_float_range_before_the_result(scale):
    mean = scale**-1
    found = kernel_values(
        f"Compound(Poisson(m), {GAMMA})", [-mean], {"m": mean, "a": 2, "b": scale}
    )
    assert_allclose(found, [-0.75 * mean, 2 / 8, 6 / 16 * scale], rtol=1e-14)


@pytest.mark.parametrize(
    "model", [*SHIPPED, *PLAIN, *UNFUSED], ids=lambda model: getattr(model, "stem", model)
)
def test_kernels_read_as_a_derivation(model):
    assert not re.search(r"Derivative\(|Subs\(", source_of(model))
    functions = functions_in(model)
    assert not {"_complex_cgf", "_sensitivities"} & functions.keys()
    for function in functions.values():
        names = temporaries_of(function)
        assert not [name for name in names if re.fullmatch(r"_?[a-z]+_?\d+", name)]
        names += [argument.arg for argument in function.args.args]
        assert len(set(names)) == len(names)
        for node in ast.walk(function):
            assert not isinstance(node, ast.If | ast.IfExp | ast.For | ast.While)
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.UnaryOp):
                assert not isinstance(node.value.operand, ast.Name), "A sign-flipped twin."


@pytest.mark.parametrize("model", ["Tweedie(mean=m, dispersion=b, power=p)", next(iter(PLAIN))])
def test_a_poisson_sum_of_gammas_takes_three_calls_and_one_division(model):
    kernel = functions_in(model)["_derivatives"]
    assert {"gap", "claim_cgf", "tilted_count", "cgf", "gradient"} <= set(temporaries_of(kernel))
    kinds = Counter(type(node) for line in kernel.body for node in ast.walk(line))
    assert (kinds[ast.Call], kinds[ast.Div], kinds[ast.Pow]) == (3, 1, 0)


def test_temporaries_step_aside_for_parameters():
    model = "Compound(Poisson(cgf*count_mean), Gamma(shape=claim_cgf, scale=gap/gap_))"
    values = {"cgf": 2, "count_mean": 3, "claim_cgf": 2, "gap": 1, "gap_": 4}
    assert_allclose(kernel_values(model, [2], values), [18, 24, 36], rtol=1e-14)


def test_the_docstring_says_what_each_transform_is():
    text = " ".join(ast.get_docstring(ast.parse(source_of(UNFUSED[0]))).split())
    assert "M_1'(2*s)" in text
    assert "M_1 is the moment generating function of Lognormal(mu=a, sigma=b)." in text
    assert "M_2 is the moment generating function of Lomax(shape=a, scale=b)." in text


def test_a_layer_is_the_only_transform_in_its_docstring():
    model = "Compound(Poisson(m), Layer(Lomax(shape=a, scale=b), limit=p))"
    text = ast.get_docstring(ast.parse(source_of(model)))
    assert "K''(s) = m*M''(s)" in text and "M is the moment generating function of Layer(" in text


@pytest.mark.parametrize("model", UNFUSED)
def test_the_text_derivation_uses_primes(model):
    assert not re.search(r"Derivative\(|Subs\(", repr(sg.derive(model)))
