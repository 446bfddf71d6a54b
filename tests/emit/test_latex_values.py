"""The displayed formulas, evaluated as a reader would, against the generated module."""

import mpmath
import numpy as np
import pytest
import sympy

import spa_gen as sg
from spa_gen.declare.spec import Spec
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.appendix import sections
from spa_gen.emit.notation import Call, Relation, Sign

LIGHT = "Exponential(scale=b)"
MODELS = [
    f"Compound(Poisson(a), {LIGHT})",
    "Compound(Poisson(a), Gamma(shape=2.37, rate=1.25))",
    "Compound(Poisson(a), Geometric(p=p, start=1))",
    "Compound(Poisson(a), InverseGaussian(mean=b, shape=c))",
    "Tweedie(mean=a, dispersion=b, power=1.5)",
    f"Compound(ZeroModified(Poisson(a), p0=p), {LIGHT})",
    f"Compound(Poisson(a), 1 - {LIGHT})",
    f"Compound(NegativeBinomial(n=a, p=p), Compound(Poisson(c), Compound(Bernoulli(p), {LIGHT})))",
    f"Compound(Poisson(a), Mixture([{LIGHT}, Lognormal(mu=b, sigma=p)], weights=[p, 1 - p]))",
    "Compound(Binomial(n=3, p=p), Burr(c=a, d=c, scale=b))",
    "Compound(Poisson(a), 1 + 2*Pareto(shape=7, minimum=b))",
    "Compound(Poisson(a), Layer(Lomax(shape=c, scale=b), deductible=p, limit=a))",
    "Compound(PoissonProcess(rate=exp(sin(t)), time=t, end=a), Discrete([1, 2.5, 4]))",
    f"Compound(ZeroTruncated(Poisson(a)), Joint(Constant(1), {LIGHT}) + Shared(Poisson(2)))",
    "Compound(Poisson(a), Uniform(low=b, high=c))",
    f"Compound(Poisson(a), Net({LIGHT}, deductible=p, limit=c, share=0.6))",
    "WithFactors(b*Poisson(a*(p + G)), G=Gamma(shape=c, rate=c))",
    "Compound(Poisson(a), Joint(Constant(1), Weibull(shape=c, scale=b)))",
]
SIGNS = ("<", "<=", ">")
VALUES = {"a": 2.5, "b": 0.7, "c": 3.0, "p": 0.4}


class Reader:
    """Works a formula out from nothing but the appendix's own definitions."""

    def __init__(self, appendix):
        rows = [row for _, rows in appendix for row in rows if isinstance(row, Relation)]
        self.bounds = [row for row in dict(appendix)["Domain"] if getattr(row, "sign", "") in SIGNS]
        self.definitions = {self.name(row.left): row for row in rows if row.sign == "="}

    @staticmethod
    def name(node):
        return node.func.__name__ if isinstance(node, Call) else node.name

    def __call__(self, name, *point, **known):
        if name == r"\Gamma":
            return mpmath.gamma(*point)
        if name.startswith("R_"):
            density = name.replace("R", "f")
            with mpmath.workdps(9):
                return mpmath.quad(lambda y: self(density, y), [*point, mpmath.inf])
        left, right, _ = self.definitions[name]
        return self.value(
            right, VALUES | known | dict(zip(map(str, left.args), point, strict=True))
        )

    def value(self, node, known):
        if isinstance(node, Sign):
            constants = {r"2\pi": 2 * mpmath.pi, r"\infty": mpmath.inf}
            return constants.get(node.name) or self(node.name)
        if node.is_Atom:
            return mpmath.mpf(known[node.name] if node.is_Symbol else float(node))
        if isinstance(node, sympy.Integral):
            variable, *ends = node.limits[0]
            return mpmath.quad(
                lambda y: self.value(node.function, known | {variable.name: y}),
                [self.value(end, known) for end in ends],
                maxdegree=3 if "R_" in str(node) else 6,
            )
        arguments = [self.value(argument, known) for argument in node.args]
        if isinstance(node, Call):
            return self(self.name(node), *arguments)
        name = type(node).__name__
        operations = {"Add": mpmath.fsum, "Mul": mpmath.fprod}
        if name in operations:
            return operations[name](arguments)
        return getattr(mpmath, "power" if name == "Pow" else name.lower())(*arguments)


@pytest.mark.parametrize("text", MODELS)
def test_displayed_formulas_agree_with_the_module(text):
    model = sg.parse(text)
    read, module = Reader(sections(Formulas(Spec(model)))), sg.build(model)
    given = {symbol.name: VALUES[symbol.name] for symbol in model.parameters}
    dist = module.distribution(**given)
    point = (-0.3, -0.2) if model.is_pair else (-0.2,)
    gradient, hessian = module.gradient(*point, **given), module.hessian(*point, **given)
    expected = {"K": module.cgf(*point, **given)}
    if model.is_pair:
        expected |= {"K_{t}": gradient[0], "K_{s}": gradient[1]}
        expected |= {"K_{tt}": hessian[0, 0], "K_{ts}": hessian[0, 1], "K_{ss}": hessian[1, 1]}
        at_zero = {r"\operatorname{Cov}(X, Y)": dist.cov()[0, 1]}
        for axis, order in np.ndindex(2, 4):
            name = rf"\kappa_{{{order + 1}}}({'XY'[axis]})"
            at_zero[name] = dist.marginal(axis).cumulant(order + 1)
    else:
        expected |= {"K'": gradient, "K''": hessian}
        at_zero = {rf"\kappa_{{{order}}}": dist.cumulant(order) for order in range(1, 5)}
    shown = {name: float(read(name, *point)) for name in expected}
    shown |= {name: float(read(name)) for name in at_zero}
    assert shown == pytest.approx(expected | at_zero, rel=1e-6)
    if r"\hat{s}" in read.definitions:
        assert float(read(r"\hat{s}", x=float(gradient))) == pytest.approx(point[0], rel=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        f"Compound(NegativeBinomial(n=a, p=p), {LIGHT})",
        "Compound(Geometric(p=0.4, start=0), Compound(Poisson(a), Gamma(shape=3, scale=b)))",
        "Compound(Poisson(a), Lognormal(mu=b, sigma=p))",
        f"MixedPoisson({LIGHT})",
    ],
)
def test_displayed_domain_is_where_the_cgf_is_finite(text):
    model = sg.parse(text)
    read, module = Reader(sections(Formulas(Spec(model)))), sg.build(model)
    given = {symbol.name: VALUES[symbol.name] for symbol in model.parameters}
    holds = {"<": np.less, "<=": np.less_equal, ">": np.greater}
    for s in (-1, 0, 0.01, 0.1, 0.5, 0.6, 0.85, 0.95, 2):
        inside = all(
            holds[sign](*(float(read.value(side, VALUES | {"s": s})) for side in sides))
            for *sides, sign in read.bounds
        )
        assert inside == np.isfinite(module.cgf(s, **given))
