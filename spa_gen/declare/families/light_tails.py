"""Severities whose CGF has a closed form."""

from typing import Annotated

import numpy as np
from sympy import Expr, Rational, S, log, loggamma, oo, pi, sqrt

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Finite, Formula, Positive, Values
from spa_gen.declare.families.built import mixture
from spa_gen.declare.families.counts import poisson
from spa_gen.declare.family import A, family, leaf
from spa_gen.declare.formula import power as raised
from spa_gen.declare.formula import to_formula
from spa_gen.declare.model import VARIABLE as s
from spa_gen.declare.model import Leaf, Model, OutOfRange, rule
from spa_gen.declare.text import Data
from spa_gen.errors import SpecError


def _gamma(shape: Expr, scale: Expr) -> Leaf:
    return leaf(
        "gamma",
        {"shape": shape, "scale": scale},
        cgf=-A.shape * log(1 - A.scale * s),
        domain=(-oo, 1 / A.scale),
        sampler="rng.gamma(copies * shape, scale)",
        log_density=(A.shape - 1) * log(s / A.scale)
        - s / A.scale
        - log(A.scale)
        - loggamma(A.shape),
    )


@family("light tails", ("scale", "rate"), scipy="expon(scale=scale)", actuar="exp(rate=1/scale)")
def Exponential(*, scale: Positive = None, rate: Positive = None) -> Model:
    """The mean is scale, or 1 / rate."""
    return _gamma(S.One, 1 / rate if scale is None else scale)


@family(
    "light tails",
    ("scale", "rate"),
    scipy="gamma(a=shape, scale=scale)",
    actuar="gamma(shape=shape, scale=scale)",
)
def Gamma(*, shape: Positive, scale: Positive = None, rate: Positive = None) -> Model:
    """The mean is shape * scale."""
    return _gamma(shape, 1 / rate if scale is None else scale)


@family(
    "light tails",
    scipy="invgauss(mu=mean/shape, scale=shape)",
    actuar="invgauss(mean=mean, shape=shape)",
)
def InverseGaussian(*, mean: Positive, shape: Positive) -> Model:
    """The variance is mean**3 / shape."""
    return leaf(
        "inverse_gaussian",
        {"mean": mean, "shape": shape},
        cgf=A.shape / A.mean * (1 - sqrt(1 - 2 * A.mean**2 * s / A.shape)),
        domain=(-oo, A.shape / (2 * A.mean**2)),
        sampler="rng.wald(copies * mean, copies**2 * shape)",
        log_density=(log(A.shape / (2 * pi)) - 3 * log(s) - A.shape * (s / A.mean - 1) ** 2 / s)
        / 2,
    )


@family("light tails", scipy="norm(loc=mean, scale=sd)", actuar="norm(mean=mean, sd=sd)")
def Normal(*, mean: Finite, sd: Positive) -> Model:
    """Takes values of both signs."""
    return leaf(
        "normal",
        {"mean": mean, "sd": sd},
        cgf=A.mean * s + A.sd**2 * s**2 / 2,
        support=(-oo, oo),
        sampler="rng.normal(copies * mean, copies**0.5 * sd)",
        log_density=-(((s - A.mean) / A.sd) ** 2) / 2 - log(A.sd) - log(2 * pi) / 2,
    )


@family("light tails")
def Tweedie(
    *, mean: Positive, dispersion: Positive, power: Annotated[Formula, "in (1, 2)"]
) -> Model:
    """A Poisson sum of gammas with the variance dispersion * mean**power."""
    count = poisson(raised(mean, 2 - power) / (dispersion * (2 - power)))
    claim = _gamma((2 - power) / (power - 1), dispersion * (power - 1) * raised(mean, power - 1))
    return tree.Compound(parts=(count, claim))


@family("light tails")
def Constant(value: Finite) -> Model:
    """Always this value."""
    return tree.Point(value=value)


@family("light tails", scipy="rv_discrete(values=(values, weights))")
def Discrete(values: Values, *, weights: Values = None) -> Model:
    """One of the values. The weights add up to 1, and are equal if left out."""
    if isinstance(values, Data) and not isinstance(weights, tuple):
        shares = None if weights is None else _checked(weights.values, values.values.size)
        return tree.Table(values=values.values, weights=shares)
    points = tuple(
        tree.Point(value=value, rules=rule(value, "finite", "a value of Discrete"))
        for value in _as_formulas(values)
    )
    equal = (Rational(1, len(points)),) * len(points)
    return mixture("Discrete", points, equal if weights is None else _as_formulas(weights))


def _as_formulas(values: Data | tuple[Expr, ...]) -> tuple[Expr, ...]:
    return tuple(map(to_formula, values.values)) if isinstance(values, Data) else values


def _checked(weights: np.ndarray, count: int) -> np.ndarray:
    if weights.size != count:
        raise SpecError(f"Discrete has {count} values but {weights.size} weights.")
    if weights.min() < 0:
        raise OutOfRange(f"A weight of Discrete is {weights.min():g}, and must be at least 0.")
    if abs(weights.sum() - 1) > 1e-11:
        raise OutOfRange(f"The sum of Discrete's weights is {weights.sum():.12g}, and must be 1.")
    return weights
