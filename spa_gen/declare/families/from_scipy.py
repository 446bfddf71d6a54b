"""The univariate distributions of `scipy.stats`, by SciPy's own names and arguments.

A name is only looked up among those distributions. Where we have the family ourselves, its own
definition stands in, with its closed form.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from sympy import Expr, S, sqrt

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Formula, Formulas
from spa_gen.declare.families import counts, heavy_tails, light_tails
from spa_gen.declare.family import LIBRARIES
from spa_gen.declare.model import CONVERTERS, Model, OutOfRange, Rule, own_symbols, rule
from spa_gen.declare.text import Written
from spa_gen.errors import SpecError, suggestion
from spa_gen.names import plain_name

_OURS: dict[str, Callable[..., Model]] = {
    "expon": lambda scale: light_tails.Exponential(scale=scale),
    "gamma": lambda a, scale: light_tails.Gamma(shape=a, scale=scale),
    "erlang": lambda a, scale: light_tails.Gamma(shape=a, scale=scale),
    "chi2": lambda df, scale: light_tails.Gamma(shape=df / 2, scale=2 * scale),
    "invgauss": lambda mu, scale: light_tails.InverseGaussian(mean=mu * scale, shape=scale),
    "wald": lambda scale: light_tails.InverseGaussian(mean=scale, shape=scale),
    "norm": lambda scale: light_tails.Normal(mean=0, sd=scale),
    "lognorm": lambda s, scale: scale * heavy_tails.Lognormal(mu=0, sigma=s),
    "gibrat": lambda scale: scale * heavy_tails.Lognormal(mu=0, sigma=1),
    "lomax": lambda c, scale: heavy_tails.Lomax(shape=c, scale=scale),
    "pareto": lambda b, scale: heavy_tails.Pareto(shape=b, minimum=scale),
    "genpareto": lambda c, scale: heavy_tails.GeneralizedPareto(shape=c, scale=scale),
    "weibull_min": lambda c, scale: heavy_tails.Weibull(shape=c, scale=scale),
    "rayleigh": lambda scale: heavy_tails.Weibull(shape=2, scale=sqrt(2) * scale),
    "burr12": lambda c, d, scale: heavy_tails.Burr(c=c, d=d, scale=scale),
    "fisk": lambda c, scale: heavy_tails.LogLogistic(shape=c, scale=scale),
    "invgamma": lambda a, scale: heavy_tails.InverseGamma(shape=a, scale=scale),
    "levy": lambda scale: heavy_tails.InverseGamma(shape=S.Half, scale=scale / 2),
    "uniform": lambda scale: heavy_tails.Uniform(low=0, high=scale),
    "beta": lambda a, b, scale: heavy_tails.Beta(a=a, b=b, scale=scale),
    "arcsine": lambda scale: heavy_tails.Beta(a=S.Half, b=S.Half, scale=scale),
    "poisson": counts.Poisson,
    "bernoulli": counts.Bernoulli,
    "binom": lambda n, p: counts.Binomial(n=n, p=p),
    "nbinom": lambda n, p: counts.NegativeBinomial(n=n, p=p),
    "geom": lambda p: counts.Geometric(p=p, start=1),
    "logser": counts.Logarithmic,
    "skellam": lambda mu1, mu2: counts.Poisson(mu1) - counts.Poisson(mu2),
    "poisson_binom": lambda p: sum(map(counts.Bernoulli, p[1:]), counts.Bernoulli(p[0])),
}
"""Each takes SciPy's shapes, and then its scale if it has one."""
_CONDITIONS = {
    (0, np.inf, False): "positive or oo",
    (0, np.inf, True): "at least 0",
    (0, 1, False): "in [0, 1]",
    (0, 1, True): "in [0, 1]",
}
"""By a shape's ends, and whether the lower one is allowed. SciPy itself checks all else."""


def _distributions() -> dict[str, Any]:
    stats = import_module("scipy.stats")
    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}


class _Library:
    """`scipy.gengamma(a=2, c=k)` declares that distribution. Its arguments may be formulas."""

    def __getattr__(self, name: str) -> Callable[..., Model]:
        if name.startswith("_"):
            raise AttributeError(name)
        return _family(name)

    def __dir__(self) -> list[str]:
        return list(_distributions())


scipy = _Library()


def _family(name: str) -> Callable[..., Model]:
    if name not in (known := _distributions()):
        raise SpecError(
            f"scipy.stats has no univariate distribution '{name:.60}'. {suggestion(name, known)}"
        )
    if name == "vonmises":
        raise SpecError("scipy.vonmises goes round a circle for ever. Use scipy.vonmises_line.")
    return partial(_declared, name, known[name])


def _declared(name: str, source: Any, /, *positional: Any, **named: Any) -> Model:
    label, is_discrete = f"scipy.{name}", hasattr(source, "pmf")
    slots = [plain_name(each.strip()) for each in (source.shapes or "").split(",") if each]
    given = _bound(label, slots, ["loc"] if is_discrete else ["loc", "scale"], positional, named)
    values = {
        key: (Formulas if (name, key) == ("poisson_binom", "p") else Formula).__metadata__[0](
            value, f"{label}'s {key}"
        )
        for key, value in given.items()
    }
    loc, scale = values.get("loc", S.Zero), values.get("scale", S.One)
    shapes = {key: values[key] for key in slots}
    rules = rule(loc, "finite", f"{label}'s loc") + rule(scale, "positive", f"{label}'s scale")
    rules += _shape_rules(label, source, shapes)
    if name in _OURS:
        model = _OURS[name](*shapes.values(), *([] if is_discrete else [scale]))
    else:
        written = Written(label, tuple(shapes.items()))
        model = tree.FromSciPy(
            name=name, shapes=tuple(shapes.values()), is_discrete=is_discrete, written=written
        )
        model = model if scale == 1 else scale * model
    model = model if loc == 0 else model + loc
    return replace(
        model,
        written=Written(label, tuple(values.items())),
        rules=rules + model.rules,
        symbols=own_symbols(list(given.values())),
    )


def _bound(
    label: str, needed: list[str], optional: list[str], positional: tuple[Any, ...], named: Any
) -> dict[str, Any]:
    slots = needed + optional
    spelling = f"Write {label}({', '.join(f'{each}=' for each in slots)})."
    if len(positional) > len(slots):
        raise SpecError(f"{label} has too many arguments. {spelling}")
    given = dict(zip(slots, positional, strict=False))
    for spelt, value in named.items():
        if (key := plain_name(spelt)) not in slots:
            raise SpecError(f"{label} has no argument '{key}'. {spelling}")
        if key in given:
            raise SpecError(f"{label}'s {key} is given twice.")
        given[key] = value
    if missing := [key for key in needed if key not in given]:
        raise SpecError(f"{label} is missing its {' and '.join(missing)}. {spelling}")
    return {key: given[key] for key in slots if key in given}


def _shape_rules(label: str, source: Any, shapes: dict[str, Any]) -> tuple[Rule, ...]:
    if not all(isinstance(value, Expr) for value in shapes.values()):
        return ()
    rules: tuple[Rule, ...] = ()
    # SciPy states each shape's range only privately, so a release without that gives no rules.
    ranges: list[Any] = getattr(source, "_shape_info", list)()
    for info, (key, value) in zip(ranges, shapes.items(), strict=False):
        low, high = info.domain
        condition = _CONDITIONS.get((0 if abs(low) < 1e-300 else low, _rounded(high), low == 0))
        rules += rule(value, condition or "a number or infinite", f"{label}'s {key}")
    if all(value.is_number for value in shapes.values()):
        with np.errstate(all="ignore"):
            is_refused = np.isnan(source.support(*map(float, shapes.values()))[0])
        if is_refused:
            listed = ", ".join(f"{key} = {float(value):g}" for key, value in shapes.items())
            raise OutOfRange(f"{label} does not allow {listed}. See its page in SciPy's manual.")
    return rules


def _rounded(end: float) -> float:
    """SciPy moves an end that is not allowed inwards by one float."""
    return np.inf if end > 1e300 else round(end, 12)


def _from_frozen(value: Any) -> Model | None:
    """Nobody can hold a frozen distribution before `scipy.stats` has been imported."""
    stats, source = sys.modules.get("scipy.stats"), getattr(value, "dist", value)
    if stats is None or not isinstance(source, stats.rv_continuous | stats.rv_discrete):
        return None
    positional, named = getattr(value, "args", ()), getattr(value, "kwds", {})
    if hasattr(source, "xk"):  # From rv_discrete(values=...).
        loc = named.get("loc", positional[0] if positional else 0)
        return light_tails.Discrete(source.xk + loc, weights=source.pk)
    if type(source) is not type(_distributions().get(name := getattr(source, "name", ""))):
        raise SpecError(
            f"{type(source).__name__} is not one of scipy.stats' own distributions, so a module "
            "could not name it. Declare it with FromDensity, Discrete or Mixture."
        )
    return _family(name)(*positional, **named)


LIBRARIES["scipy"] = _family
CONVERTERS.append(_from_frozen)
