"""Modules that need no SpaGen, against series and the reference values."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spa_gen as sg
from spa_gen.compiler import source_code
from spa_gen.runtime.modules.loading import load_module
from tests.emit.test_module import NAMES

ROOT = Path(__file__).parents[2]
MODEL = "Compound(NegativeBinomial(n=r, mean=c), Gamma(shape=a, scale=b))"
AT = {"r": 2.0, "c": 3.0, "a": 1.5, "b": 2.0}
Y = np.array([0, 0.01, 3, 9, 200.0])


@cache
def module(model, target="numpy"):
    return load_module("standalone", source_code(model, target))


def series(y, r, c, a, b):
    counts = np.arange(1, 900)[:, None]
    terms = stats.nbinom.logpmf(counts, r, r / (r + c)) + stats.gamma.logpdf(y, counts * a, scale=b)
    return np.where(y == 0, r * np.log(r / (r + c)), special.logsumexp(terms, axis=0))


def slopes(name):
    up, down = (series(Y, **AT | {name: AT[name] + step}) for step in (1e-5, -1e-5))
    return (up - down) / 2e-5


@pytest.mark.parametrize(
    ("most_shape", "nodes", "most_nan"), [(5, 96, 0), (60, 24, 1), (60, 96, 0.8), (60, 1024, 0.01)]
)
def test_the_likelihood_is_right_or_nan(most_shape, nodes, most_nan):
    rng = np.random.default_rng(nodes)
    r, c, a, b = rng.uniform([1, 0.05, 0.3, 1], [9, 30, most_shape, 100], (400, 4)).T
    y = rng.gamma(rng.negative_binomial(r, r / (r + c)) * a, b)
    found = module(MODEL).loglik(y, r=r, c=c, a=a, b=b, nodes=nodes)
    assert np.isnan(found).mean() <= most_nan
    assert np.nanmax(abs(found - series(y, r, c, a, b))) < 1e-6


def reference_cases():
    for name in ("continuous", "lattice", "combined"):
        for line in (ROOT / f"tests/runtime/reference/{name}.jsonl").read_text().splitlines():
            case = json.loads(line)
            if (
                case["call"] in ("pdf", "pmf", "logpdf", "logpmf", "loglik")
                and "options" not in case
            ):
                yield case


def test_the_reference_values():
    errors = []
    for case in reference_cases():
        at, true = np.array(case["at"], float), np.array(case["value"], float)
        values = {name + "_" * (name == "lambda"): v for name, v in case["parameters"].items()}
        try:
            found = module(case["model"]).loglik(at, **values)
        except sg.SpecError:
            continue
        is_lattice = "step" in module(case["model"])._Values._fields
        with np.errstate(all="ignore"):
            true = true if "log" in case["call"] else np.log(true)
            is_alike = (true > -np.inf) & (is_lattice or (at == 0) == ("pmf" in case["call"]))
            errors += list(np.atleast_1d(abs(found - true))[np.atleast_1d(is_alike)])
    assert len(errors) > 50 and np.isnan(errors).mean() < 0.05 and np.nanmax(errors) < 1e-6


K, COUNTS = np.arange(-2, 30), np.arange(300)[:, None]


@pytest.mark.parametrize(
    ("model", "y", "true"),
    [
        ("Binomial(n=12, p=0.6)", K, stats.binom.pmf(K, 12, 0.6)),
        ("Poisson(2) - Poisson(3)", K, stats.skellam.pmf(K, 2, 3)),
        ("0.1*Poisson(4) + 1", 1 + K / 10, stats.poisson.pmf(K, 4)),
        (
            "ZeroModified(Poisson(3), p0=0.2)",
            K,
            np.where(K, stats.poisson.pmf(K, 3) * 0.8 / -np.expm1(-3), 0.2),
        ),
        ("WithFactors(Poisson(3*G), G=Gamma(shape=2, rate=2))", K, stats.nbinom.pmf(K, 2, 0.4)),
        (
            "Normal(mean=1, sd=0.3) + Poisson(2)",
            K / 3,
            stats.poisson.pmf(COUNTS.T[0], 2) @ stats.norm.pdf(K / 3, 1 + COUNTS, 0.3),
        ),
        ("3 - Gamma(shape=2.5, scale=2)", 0.5 - K, stats.gamma.pdf(2.5 + K, 2.5, scale=2)),
        (
            "Ruin(Exponential(scale=1), loading=1)",
            K,
            np.where(K, stats.expon.pdf(K, scale=2), 1) / 2,
        ),
    ],
)
def test_other_forms(model, y, true):
    assert_allclose(np.exp(module(model).loglik(y)), true, 1e-6)


def test_the_kernels():
    found = module("Compound(Poisson(c), Exponential(scale=b))")
    at = {"c": 5, "b": [[1], [2]]}
    assert_allclose(found.cgf([0.25, 2, 2 + 1j], **at)[0], [5 / 3, np.inf, 5 / (-1 - 1j) - 5])
    assert_allclose(found.hessian([0.25, 2], **at)[1], [320, np.nan])
    assert_allclose(found.saddlepoint([20, -1], **at)[0], [0.5, np.nan])
    assert_allclose(found.saddlepoint_pdf([5, -1], **at)[0], [(20 * np.pi) ** -0.5, 0])
    at_mean = 0.5 - 30 / 10**1.5 / (6 * np.sqrt(2 * np.pi))
    tails = found.saddlepoint_sf([-1, 0, 0.28, 5, 5 + 1e-7, 10], **at)[0]
    assert_allclose(tails, [1, -np.expm1(-5), 0.982639, at_mean, at_mean, 0.07457], 5e-5)
    assert_allclose(module(MODEL).gradient(module(MODEL).saddlepoint(Y[1:], **AT), **AT), Y[1:])


@pytest.mark.parametrize("bad", [{"c": -1}, {"a": np.nan}, {"b": np.inf}])
def test_a_parameter_out_of_range_gives_nan(bad):
    for name in ("loglik", "cgf", "saddlepoint_sf", "saddlepoint_pdf"):
        assert np.isnan(getattr(module(MODEL), name)([-1, 0, 0.01], **AT | bad)).all()


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ("Compound(Poisson(2), Lognormal(mu=0, sigma=1))", "as Lognormal"),
        ("Compound(Poisson(2), Layer(Exponential(scale=1), limit=2))", "as Layer"),
        ("Compound(Poisson(2), Exponential(scale=1)) + Poisson(3)", r"as Poisson\(3\) gives"),
        ("Poisson(2) + pi*Poisson(3)", "on no lattice"),
        ("Joint(Poisson(1), Poisson(2))", "is a pair"),
        ("WithFactors(Bernoulli(normal_cdf(Z)), Z=Normal(mean=0, sd=1))", "factor"),
    ],
)
def test_other_models_are_refused(model, named):
    with pytest.raises(sg.SpecError, match=named):
        source_code(model, "numpy")


def test_any_name_can_be_a_parameter():
    names = [*NAMES, "xp", "values", "nodes", "low", "special", "arrays", "is_valid", "math"]
    found = module(f"Compound(Poisson({'*'.join(names)}), Exponential(scale=turn))")
    values = {each: 1 for each in found.cgf.__annotations__ if each not in ("s_", "return")}
    assert_allclose(found.loglik(1.0, **values), np.log(special.i1(2)) - 2)


def test_the_files_pass_the_linter_and_need_no_spa_gen(tmp_path):
    for target in ("numpy", "jax", "torch"):
        for name in ("tweedie", "poisson_process", "credit_sectors"):
            sg.generate(ROOT / f"specs/{name}.toml", tmp_path / f"{name}_{target}.py", target)
    lint = ["-m", "ruff", "check", "--no-cache", "--config", ROOT / "pyproject.toml", "."]
    blocked = "import sys; sys.modules['spa_gen'] = None; import poisson_process_numpy as m"
    for words in (lint, ["-c", f"{blocked}; assert m.loglik(3) < 0"]):
        done = subprocess.run(
            [sys.executable, *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr


def test_jax():
    jax = pytest.importorskip("jax")
    found = module(MODEL, "jax")
    with jax.enable_x64(True):
        both = jax.value_and_grad(lambda at, y: found.loglik(y, **at))
        values, gradients = jax.jit(jax.vmap(both, (None, 0)))(AT, Y)
        slope = jax.jit(jax.grad(lambda x: found.saddlepoint(x, **AT)))(9.0)
    assert_allclose(values, series(Y, **AT), 0, 1e-6)
    for name in AT:
        assert_allclose(gradients[name], slopes(name), 1e-5, 1e-7)
    assert_allclose(slope, 1 / module(MODEL).hessian(0, **AT))
    with jax.enable_x64(False), pytest.warns(UserWarning, match="jax_enable_x64"):
        assert np.isnan(jax.jit(lambda y: found.loglik(y, **AT))(Y[1:])).all()


def test_torch():
    torch = pytest.importorskip("torch")
    at = {name: torch.full(Y.shape, value, requires_grad=True) for name, value in AT.items()}
    values = module(MODEL, "torch").loglik(torch.tensor(Y), **at)
    values.sum().backward()
    assert_allclose(values.detach(), series(Y, **AT), 0, 1e-6)
    for name in AT:
        assert_allclose(at[name].grad, slopes(name), 1e-5, 1e-7)
    mean = torch.tensor(2.0, requires_grad=True)
    module("Poisson(c)", "torch").loglik([0, 1, 7], c=mean).sum().backward()
    assert_allclose(mean.grad, 8 / 2 - 3, 1e-6)


def test_a_lattice_has_the_step_of_the_claims_and_not_of_the_count():
    twelve = module("Compound(Constant(12), Poisson(c))").loglik(np.array([11, 12]), c=1)
    assert_allclose(twelve, stats.poisson.logpmf([11, 12], 12), 1e-7)
    counts = np.arange(60)
    truth = stats.poisson.pmf(counts, 1.3) @ stats.poisson.pmf(22, 3 * counts * 2.0)
    found = module("Compound(3*Poisson(c), Poisson(b))").loglik(22, c=1.3, b=2.0, nodes=256)
    assert_allclose(found, np.log(truth), 1e-7)
    odd = module("Compound(Constant(3), Discrete([1, 3], weights=[p, 1 - p]))")
    assert_allclose(np.exp(odd.loglik(np.array([5, 6]), p=0.4)), [3 * 0.16 * 0.6, 0], 1e-7)


def test_a_transform_that_underflows_gives_nan():
    y, at = np.array([1e-4, 0.01, 0.1]), {"r": 2.0, "c": 0.5, "a": 100.0, "b": 0.01}
    found = module(MODEL).loglik(y, **at, nodes=512)
    assert np.all(np.isnan(found) | (abs(found - series(y, **at)) < 1e-6))
    assert not np.isnan(found[-1])


def test_a_formula_with_several_bounds_on_its_domain():
    model = "FromPGF((1 - sqrt(1 - 4*(p/2)*(1 - p/2)*z))/p, variable=z)"
    found = module(model).loglik(1, p=0.6, nodes=256)
    assert_allclose(found, np.log(0.7), atol=1e-6)


def test_a_multiple_of_0_gives_nan():
    found = module("Poisson(2) + c*Poisson(1)").loglik(0, c=np.array([0, 1]))
    assert_allclose(found, [np.nan, -3])
