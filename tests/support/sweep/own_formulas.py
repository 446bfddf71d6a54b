"""Formulas as users write them, each with a twin that says what it means without the formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from tests.support.sweep.laws import Affine, Compound, Leaf, Mixture, Table


class OwnFormula(NamedTuple):
    """`text` holds the family's arguments. In it {a} is a shape, {b} an amount and {p} a chance."""

    text: str
    twin: Callable
    shapes: tuple = (0.3, 8)

    def numbers(self, rng, size):
        a = np.exp(rng.uniform(*np.log(self.shapes)))
        drawn = {"a": a, "b": size * np.exp(rng.uniform(-1, 1)), "p": rng.uniform(0.1, 0.9)}
        return {name: value for name, value in drawn.items() if f"{{{name}}}" in self.text}


def _poisson(mean):
    return Leaf(stats.poisson(mean))


_CGFS = [
    OwnFormula("-{a}*log(1 - {b}*s), variable=s", lambda a, b: Leaf(stats.gamma(a, scale=b))),
    OwnFormula("{b}*s + ({a}*{b}*s)^2/2, variable=s", lambda a, b: Leaf(stats.norm(b, a * b))),
    OwnFormula("log((exp({b}*s) - 1)/({b}*s)), variable=s", lambda b: Leaf(stats.uniform(0, b))),
    OwnFormula(
        "2*log((exp({b}*s) - 1)/({b}*s)), variable=s", lambda b: Leaf(stats.triang(0.5, 0, 2 * b))
    ),
    OwnFormula("-log(1 - ({b}*s)^2), variable=s", lambda b: Leaf(stats.laplace(0, b))),
    OwnFormula(
        "{a}*(1 - sqrt(1 - 2*{b}*s/{a})), variable=s",
        lambda a, b: Leaf(stats.invgauss(1 / a, scale=a * b)),
    ),
    OwnFormula(
        "{a}*((1 - {b}*s)^(-2) - 1), variable=s",
        lambda a, b: Compound(_poisson(a), Leaf(stats.gamma(2, scale=b))),
    ),
    OwnFormula(
        "log({p} + (1 - {p})/(1 - {b}*s)), variable=s",
        lambda p, b: Mixture([Table([0], [1]), Leaf(stats.expon(0, b))], [p, 1 - p]),
    ),
    OwnFormula(
        "{a}*({p}*exp({b}*s) + (1 - {p})/(1 - {b}*s) - 1), variable=s",
        lambda a, p, b: Compound(
            _poisson(a), Mixture([Table([b], [1]), Leaf(stats.expon(0, b))], [p, 1 - p])
        ),
    ),
    OwnFormula("{a}*(exp({b}*s) - 1), variable=s", lambda a, b: Affine(_poisson(a), b, 0)),
    OwnFormula(
        "log({p}*exp({b}*s)/(1 - {b}*s) + (1 - {p})/(1 - 2*{b}*s)), variable=s",
        lambda p, b: Mixture([Leaf(stats.expon(b, b)), Leaf(stats.expon(0, 2 * b))], [p, 1 - p]),
    ),
]

_PGFS = [
    OwnFormula("({p}/(1 - (1 - {p})*z))^{a}, variable=z", lambda a, p: Leaf(stats.nbinom(a, p))),
    OwnFormula(
        "exp({a}*({p}*z + (1 - {p})*z^3 - 1)), variable=z",
        lambda a, p: Compound(_poisson(a), Table([1, 3], [p, 1 - p])),
    ),
    OwnFormula("(1 - {p} + {p}*z)^5, variable=z", lambda p: Leaf(stats.binom(5, p))),
    OwnFormula("{p} + (1 - {p})*z^2, variable=z", lambda p: Table([0, 2], [p, 1 - p])),
]

_DENSITIES = [
    OwnFormula(
        "{a}*(1 - x/{b})^({a} - 1)/{b}, variable=x, support=[0, {b}]",
        lambda a, b: Leaf(stats.beta(1, a, scale=b)),
        (0.1, 1000),
    ),
    OwnFormula(
        "{a}*({a} + 1)*x^({a} - 1)*(1 - x), variable=x, support=[0, 1]",
        lambda a: Leaf(stats.beta(a, 2)),
        (0.01, 100),
    ),
    OwnFormula(
        "exp(-(log(x/{b})/{a})^2/2)/(x*{a}*sqrt(2*pi)), variable=x, support=[0, oo]",
        lambda a, b: Leaf(stats.lognorm(a, scale=b)),
        (0.03, 4),
    ),
    OwnFormula(
        "{a}*{b}^{a}/x^({a} + 1), variable=x, support=[{b}, oo]",
        lambda a, b: Leaf(stats.pareto(a, scale=b)),
    ),
    OwnFormula(
        "{a}*(x - {b})^({a} - 1)*exp(-((x - {b})/{b})^{a})/{b}^{a}, variable=x, support=[{b}, oo]",
        lambda a, b: Leaf(stats.weibull_min(a, b, b)),
    ),
    OwnFormula(
        "exp(-x/{b} - exp(-x/{b}))/{b}, variable=x, support=[-oo, oo]",
        lambda b: Leaf(stats.gumbel_r(0, b)),
    ),
    OwnFormula(
        "({p}*exp(-x/{b}) + (1 - {p})*exp(-x/(100*{b}))/100)/{b}, variable=x, support=[0, oo]",
        lambda p, b: Mixture([Leaf(stats.expon(0, b * k)) for k in (1, 100)], [p, 1 - p]),
    ),
]

_RATES = [
    OwnFormula("rate={a}, end={p}", lambda a, p: _poisson(a * p)),
    OwnFormula(
        "rate={a}*(1 + {p}*sin(2*pi*t)), time=t, end=1.25",
        lambda a, p: _poisson(a * (1.25 + p / (2 * np.pi))),
    ),
    OwnFormula(
        "rate={a}*(t - 2020)^({p} - 1), time=t, start=2020, end=2021",
        lambda a, p: _poisson(a / p),
    ),
    OwnFormula(
        "rate=(3 - t)^({p} - 1)*exp(t - 3), time=t, start=1, end=3",
        lambda p: _poisson(special.gammainc(p, 2) * special.gamma(p)),
    ),
    OwnFormula(
        "rate=1 + {a}*exp(-({a}*(t - {p}))^2), time=t, end=1",
        lambda a, p: _poisson(1 + np.pi**0.5 * special.erf([a * p, a * (1 - p)]).mean()),
        (1, 1e7),
    ),
]


def _from_scipy(name, shapes, *bounds):
    """`shapes` is SciPy's own arguments as text. A continuous family also gets a scale."""
    family = getattr(stats, name)
    text = shapes if hasattr(family, "pmf") else f"{shapes}, scale={{b}}".lstrip(", ")

    def twin(**numbers):
        return Leaf(eval(f"family({text.format(**numbers)})", {"family": family}))

    return f"scipy.{name}", OwnFormula(text, twin, *bounds)


OTHER_CLAIMS = [
    _from_scipy("gengamma", "{a}, 2*{p}"),
    _from_scipy("exponweib", "{a}, 0.5 + {p}"),
    _from_scipy("invweibull", "4 + {a}"),
    _from_scipy("betaprime", "1 + {p}, {a}"),
    _from_scipy("halfnorm", ""),
    _from_scipy("gumbel_r", ""),
    _from_scipy("triang", "{p}"),
    _from_scipy("truncexpon", "{a}"),
    _from_scipy("gamma", "{a}, loc={b}"),
]
OTHER_COUNTS = [
    _from_scipy("betabinom", "12, {a}, 3*{p}"),
    _from_scipy("planck", "{p}"),
    _from_scipy("hypergeom", "30, 7, 12"),
    (
        "Poisson",
        OwnFormula(
            "{a}*{b}/mean(Layer(Exponential(scale={b}), limit={b}))",
            lambda a, b: _poisson(a / -np.expm1(-1)),
        ),
    ),
]
"""What the registry does not list: SciPy's distributions, and a count from a mean."""

OWN_FORMULAS = {
    "FromCGF": _CGFS,
    "FromPGF": _PGFS,
    "FromDensity": _DENSITIES,
    "PoissonProcess": _RATES,
}
