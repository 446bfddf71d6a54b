"""Generated modules: their source, and their functions as users call them."""

import ast
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg
from generated import poisson_exponential
from spa_gen.compiler import source_code
from spa_gen.declare.spec import Spec

ROOT = Path(__file__).parents[2]
SPECS = sorted((ROOT / "specs").glob("*.toml"))
TRAPS = (
    "gamma beta E N s x y t lambda rt np start fixed others I l O re im v0 q c k rng copies size "
    "self time tuple list abs globals ArrayLike cgf fit inf None True match Θ é"
)
NAMES = TRAPS.split()
DESCRIPTION = 'a """ + print(1) + """ b \\N \\\n' + '"' * 200 + "\n" + "保険" * 60 + "\x00\\"


def nested(count, claim):
    for level in range(6):
        claim = f"Compound({count.format(level)}, {claim})"
    return claim


def gammas(count):
    parts = ", ".join(f"Gamma(shape=a{i}, scale=1)" for i in range(count))
    return f"Mixture([{parts}], weights={[1 / count] * count})"


AWKWARD = {
    "names": " + ".join(f"Poisson({name})" for name in NAMES),
    "long_names": f"Compound(Poisson({'a' * 60}*{'b' * 60}), Exponential(scale={'c' * 60}))",
    "no_parameters": "Constant(1)",
    "own_cgf": "FromCGF(l*((1 - b*s)^(-a) - 1), variable=s, support=[0, oo])",
    "own_density": "FromDensity(a*(1 - exp(-x))^(a - 1)*exp(-x), variable=x, support=[0, oo])",
    "own_pair": "FromCGF(l*(1/((1 - a*t)*(1 - b*s)) - 1), variable=[t, s])",
    "quadrature": "PoissonProcess(rate=exp(sin(frequency*t))*base_rate, time=t, end=horizon)",
    "data": sg.Empirical(np.random.default_rng(0).normal(size=50) * 1e-100),
    "description": Spec(sg.Poisson(1), description=DESCRIPTION),
    "nested_poisson": nested("Poisson(a{})", "Gamma(shape=2, scale=b)"),
    "nested_binomial": nested("Binomial(n=3, p=0.37)", "InverseGaussian(mean=1.3, shape=2.37)"),
    "mixture": f"Compound(Poisson(2), {gammas(50)})",
}


@cache
def awkward_source(name):
    return source_code(AWKWARD[name])


def python(code, **environment):
    command = [sys.executable, "-c", code]
    env = os.environ | environment
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, check=True).stdout


@pytest.mark.parametrize("spec", SPECS, ids=lambda path: path.stem)
def test_the_committed_module_is_current(spec):
    committed = (ROOT / "generated" / f"{spec.stem}.py").read_text("utf-8")
    assert committed == source_code(spec), "Run `make generate`."


def test_every_committed_module_has_a_spec():
    modules = {path.stem for path in (ROOT / "generated").glob("[!_]*.py")}
    assert modules == {spec.stem for spec in SPECS}


def test_modules_pass_the_linter(tmp_path):
    pytest.importorskip("ruff")
    for name in AWKWARD:
        (tmp_path / f"{name}.py").write_text(awkward_source(name), "utf-8")
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", "--config", "pyproject.toml"]
    result = subprocess.run([*command, tmp_path, "generated"], cwd=ROOT, capture_output=True)
    assert result.returncode == 0, result.stdout.decode()


def test_the_bytes_do_not_depend_on_the_hash_seed():
    names = ["own_cgf", "own_pair", "quadrature"]
    models = [AWKWARD[name] for name in names] + ["specs/hermite.toml"]
    code = f"from spa_gen.compiler import source_code\nfor m in {models}: print(source_code(m))"
    assert python(code, PYTHONHASHSEED="1") == python(code, PYTHONHASHSEED="2")


def test_evaluating_loads_no_heavy_library():
    loaded = python(
        "import sys\n"
        "from generated import bivariate_hermite, operational_risk, poisson_gamma\n"
        "operational_risk.distribution().sf(1e4), poisson_gamma.distribution().ppf(0.995)\n"
        "bivariate_hermite.distribution().given(x=2).cdf(3)\n"
        "print(*sys.modules)"
    )
    heavy = {"sympy", "jinja2", "scipy.stats", "matplotlib", "pandas", "click"}
    assert not heavy & set(loaded.decode().split())


def test_a_description_stays_text():
    docstring, first_import = ast.parse(awkward_source("description")).body[:2]
    assert docstring.value.value.startswith('a """ + print(1) + """ b \\N \\\n')
    assert isinstance(first_import, ast.ImportFrom)


def test_large_models():
    poisson = sg.build(AWKWARD["nested_poisson"])
    assert_allclose(poisson.distribution(b=3, **{f"a{i}": 2 for i in range(6)}).mean(), 6 * 2**6)
    mixture = sg.build(AWKWARD["mixture"]).distribution(**{f"a{i}": i + 1 for i in range(50)})
    assert_allclose(mixture.mean(), 51)


@pytest.mark.parametrize(
    ("template", "mean"),
    [
        ("Compound(Poisson({0}), Gamma(shape=2, scale=1))", 2),
        ("FromDensity({0}*2*u, variable=u, support=[0, 1])", 2 / 3),
        ("PoissonProcess(rate={0}/sqrt(u), time=u, end=1)", 2),
    ],
)
def test_any_name_can_be_a_parameter(template, mean):
    module = sg.build(template.format("(" + "*".join(NAMES) + ")"))
    values = dict.fromkeys(NAMES, 1)
    assert_allclose(module.distribution(**values).mean(), mean)
    assert_allclose(module.gradient(0, **values), mean)
    assert_allclose(module.saddlepoint(mean, **values), 0, atol=1e-7)


def test_kernels_broadcast_and_default():
    s, beta = np.array([[-1], [0.25]]), np.array([1, 2, 3])
    assert_allclose(poisson_exponential.cgf(s, beta=beta), 5 * (1 / (1 - beta * s) - 1))
    assert_allclose(poisson_exponential.gradient(0, **{"lambda": 2, "β": 3}), 6)
    assert isinstance(poisson_exponential.hessian(0), np.float64)
    assert sg.build("Normal(mean=0, sd=2)").hessian(s).tolist() == [[4], [4]]


def test_kernels_outside_the_domain():
    assert poisson_exponential.cgf([1, 2]).tolist() == [np.inf, np.inf]
    assert np.isnan([poisson_exponential.gradient(2), poisson_exponential.hessian(2)]).all()
    assert np.isnan(poisson_exponential.cgf(np.nan))
    assert_allclose(poisson_exponential.cgf(2 + 1j), 5 * (1 / (-1 - 1j) - 1))


def test_a_kernels_argument_is_positional_only():
    with pytest.raises(TypeError):
        poisson_exponential.cgf(s=0.1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "'p' has no default"),
        ({"p": 0.5, "pp": 1}, "Unknown parameter 'pp'. Did you mean 'p'"),
        ({"p": 0.75}, r"p = 0.75: Bernoulli's p \(2\*p\) must be in \[0, 1\]"),
        ({"p": [0.1, 0.2, -1, -2]}, "p = -1 in row 2"),
    ],
)
def test_bad_parameters(values, message):
    with pytest.raises(sg.ParameterError, match=message):
        sg.build("Bernoulli(2*p)").distribution(**values)


def test_a_module_from_a_newer_format_is_refused():
    source = re.sub(r"require_format\(\d+\)", "require_format(999)", source_code(sg.Poisson(1)))
    with pytest.raises(sg.SpecError, match="format 999.*Upgrade"):
        exec(source, {"__name__": "newer"})


def test_modules_pass_mypy_and_use_their_arguments(tmp_path):
    pytest.importorskip("mypy")
    for target in ("numpy", "runtime"):
        (tmp_path / f"for_{target}.py").write_text(source_code(ROOT / "specs/fleet.toml", target))
    files = ["generated", *tmp_path.iterdir()]
    for tool in (
        ["mypy", "--warn-unused-ignores"],
        ["ruff", "check", "--no-cache", "--select", "ARG"],
    ):
        result = subprocess.run(
            [sys.executable, "-m", *tool, *files], cwd=ROOT, capture_output=True
        )
        assert result.returncode == 0, result.stdout.decode()
    assert not any(
        "ignore" in path.read_text("utf-8") for path in (ROOT / "generated").glob("*.py")
    )
