"""Severities with no usable closed form: a density, or the user's data."""

from dataclasses import replace

from sympy import Expr, Piecewise, Rational, S, Symbol, exp, gamma, log, loggamma, oo, pi, sqrt

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Finite, NonNegative, Positive, Values
from spa_gen.declare.families.built import mixture
from spa_gen.declare.families.light_tails import Constant
from spa_gen.declare.family import A, density, family
from spa_gen.declare.formula import power
from spa_gen.declare.model import ORDER as k
from spa_gen.declare.model import VARIABLE as y
from spa_gen.declare.model import Density, Model, Rule, rule
from spa_gen.declare.stable_functions import expm1, log1p, log_beta, never_zero, softplus
from spa_gen.declare.text import Data
from spa_gen.errors import SpecError

KIND = "no usable closed form"
_LAST_CURVE = 12
"""Of MBBEFD's c. Curves in use end at about 5, and here a total loss has a chance of 3e-12."""


@family(
    KIND,
    ("mu sigma", "mean cv"),
    scipy="lognorm(s=sigma, scale=exp(mu))",
    actuar="lnorm(meanlog=mu, sdlog=sigma)",
)
def Lognormal(
    *, mu: Finite = None, sigma: Positive = None, mean: Positive = None, cv: Positive = None
) -> Model:
    """exp of a normal with mean mu and sd sigma. Or give its own mean, and cv = sd/mean."""
    if mu is None:
        spread, scale = sqrt(log1p(cv**2)), mean / sqrt(1 + cv**2)
        mu, sigma = log(scale), sqrt(log(1 + cv**2))
    else:
        spread, scale = sigma, exp(mu)
    return density(
        "lognormal",
        {"sigma": spread},
        log_density=-((log(y) / A.sigma) ** 2) / 2 - log(y) - log(A.sigma) - log(2 * pi) / 2,
        log_moment=(k * A.sigma) ** 2 / 2,
        upper_tail=(0, oo),
        sampler="rng.lognormal(0, sigma, size)",
        scale=scale,
        shown=exp(-((log(y) - mu) ** 2) / (2 * sigma**2)) / (y * sigma * sqrt(2 * pi)),
    )


def _burr(c: Expr, d: Expr, scale: Expr, shown: Expr) -> Density:
    return density(
        "burr",
        {"c": c, "d": d},
        log_density=log(A.c * A.d) + (A.c - 1) * log(y) - (A.d + 1) * softplus(A.c * log(y)),
        log_moment=loggamma(1 + k / A.c) + loggamma(A.d - k / A.c) - loggamma(A.d),
        upper_tail=(0, A.c * A.d),
        sampler="rt.expm1(rng.standard_exponential(size) / d) ** (1 / c)",
        scale=scale,
        shown=shown,
    )


@family(KIND, scipy="lomax(c=shape, scale=scale)", actuar="pareto(shape=shape, scale=scale)")
def Lomax(*, shape: Positive, scale: Positive) -> Model:
    """Pareto's second kind, from 0: P(X > x) = (1 + x/scale)**-shape."""
    return _burr(S.One, shape, scale, shape / scale * power(1 + y / scale, -shape - 1))


@family(KIND, scipy="pareto(b=shape, scale=minimum)", actuar="pareto1(shape=shape, min=minimum)")
def Pareto(*, shape: Positive, minimum: Positive) -> Model:
    """From its minimum: P(X > x) = (minimum/x)**shape."""
    return replace(
        _burr(S.One, shape, minimum, shape / y * power(minimum / y, shape)), shift=minimum
    )


@family(
    KIND,
    scipy="genpareto(c=shape, scale=scale, loc=loc)",
    actuar="pareto2(min=loc, shape=1/shape, scale=scale/shape); for shape > 0",
)
def GeneralizedPareto(*, shape: Finite, scale: Positive, loc: Finite = 0) -> Model:
    """P(X > x) = (1 + shape*(x - loc)/scale)**(-1/shape); exponential at shape 0."""
    xi = Symbol("shape", real=True)
    # So small a shape gives the exponential to every digit, and no division by 0.
    nonzero = never_zero(xi)
    standard = (y - loc) / scale
    shown = exp(-standard) if shape == 0 else power(1 + shape * standard, -1 - 1 / shape)
    return Density(
        name="generalized_pareto",
        arguments={xi: shape},
        log_density=-(1 / nonzero + 1) * log1p(nonzero * y),
        support=(0, Piecewise((-1 / nonzero, xi < 0), (oo, True))),
        upper_tail=(
            Piecewise((oo, xi < 0), (0, xi > 0), (1, True)),
            Piecewise((1 / nonzero, xi > 0), (oo, True)),
        ),
        sampler="rt.exprel(shape * (e := rng.standard_exponential(size))) * e",
        scale=scale,
        shift=loc,
        shown=shown / scale,
    )


@family(KIND, scipy="weibull_min(c=shape, scale=scale)", actuar="weibull(shape=shape, scale=scale)")
def Weibull(*, shape: Positive, scale: Positive) -> Model:
    """P(X > x) = exp(-(x/scale)**shape). Heavy-tailed for a shape below 1."""
    return density(
        "weibull",
        {"shape": shape},
        log_density=log(A.shape) + (A.shape - 1) * log(y) - y**A.shape,
        log_moment=loggamma(1 + k / A.shape),
        upper_tail=(Piecewise((0, A.shape < 1), (oo, A.shape > 1), (1, True)), oo),
        sampler="rng.weibull(shape, size)",
        scale=scale,
        shown=shape / y * power(y / scale, shape) * exp(-power(y / scale, shape)),
    )


@family(KIND, scipy="burr12(c=c, d=d, scale=scale)", actuar="burr(shape1=d, shape2=c, scale=scale)")
def Burr(*, c: Positive, d: Positive, scale: Positive) -> Model:
    """P(X > x) = (1 + (x/scale)**c)**-d."""
    return _burr(
        c, d, scale, c * d / y * power(y / scale, c) * power(1 + power(y / scale, c), -d - 1)
    )


@family(KIND, scipy="fisk(c=shape, scale=scale)", actuar="llogis(shape=shape, scale=scale)")
def LogLogistic(*, shape: Positive, scale: Positive) -> Model:
    """P(X > x) = 1/(1 + (x/scale)**shape)."""
    return _burr(
        shape,
        S.One,
        scale,
        shape / y * power(y / scale, shape) / (1 + power(y / scale, shape)) ** 2,
    )


@family(KIND, scipy="invgamma(a=shape, scale=scale)", actuar="invgamma(shape=shape, scale=scale)")
def InverseGamma(*, shape: Positive, scale: Positive) -> Model:
    """scale over a gamma with this shape and scale 1."""
    return density(
        "inverse_gamma",
        {"shape": shape},
        log_density=-(A.shape + 1) * log(y) - 1 / y - loggamma(A.shape),
        log_moment=loggamma(A.shape - k) - loggamma(A.shape),
        upper_tail=(0, A.shape),
        sampler="1 / rng.gamma(shape, size=size)",
        scale=scale,
        shown=power(scale / y, shape) * exp(-scale / y) / (y * gamma(shape, evaluate=False)),
    )


@family(KIND, scipy="uniform(loc=low, scale=high-low)", actuar="unif(min=low, max=high)")
def Uniform(*, low: Finite, high: Finite) -> Model:
    """Every value from low to high alike."""
    rules = rule(high - low, "positive", "Uniform's high less its low")
    return density(
        "uniform",
        {},
        log_density=S.Zero,
        from_top=S.Zero,
        log_moment=-log1p(k),
        support=(0, 1),
        upper_tail=(oo, oo),
        sampler="rng.random(size)",
        scale=high - low,
        shift=low,
        shown=1 / (high - low),
        rules=rules,
    )


@family(
    KIND,
    ("a b", "mean sd"),
    scipy="beta(a=a, b=b, scale=scale)",
    actuar="beta(shape1=a, shape2=b); for scale 1",
)
def Beta(
    *,
    a: Positive = None,
    b: Positive = None,
    mean: NonNegative = None,
    sd: NonNegative = None,
    scale: NonNegative = 1,
) -> Model:
    """From 0 to scale. The mean and sd are those of the scaled loss. An sd of 0 gives the mean."""
    rules, fixed = rule(scale, "positive", "Beta's scale") if mean is None else (), None
    if a is None:
        room, rules = mean * (scale - mean), _beta_rules(mean, sd, scale)
        if sd * room == 0:
            return tree.Point(value=mean, rules=rules)
        size = room / sd**2 - 1
        a, b = size * mean / scale, size * (scale - mean) / scale
        fixed = None if (sd * room).is_number else (sd * room, mean)
    shown = power(y / scale, a - 1) * power(1 - y / scale, b - 1) / scale
    first, second, whole = (gamma(each, evaluate=False) for each in (a, b, a + b))
    return density(
        "beta",
        {"a": a, "b": b, "log_area": log_beta(a, b)},
        log_density=(A.a - 1) * log(y) + (A.b - 1) * log1p(-y) - A.log_area,
        from_top=(A.b - 1) * log(y) + (A.a - 1) * log1p(-y) - A.log_area,
        log_moment=log_beta(A.a + k, A.b) - log_beta(A.a, A.b),
        support=(0, 1),
        upper_tail=(oo, oo),
        sampler="rng.beta(a, b, size)",
        scale=scale,
        shown=shown * whole / (first * second),
        rules=rules,
        fixed=fixed,
    )


def _beta_rules(mean: Expr, sd: Expr, scale: Expr) -> tuple[Rule, ...]:
    """Event tables have rows with no spread, or with a mean at an end and a rounding for an sd."""
    room = mean * (scale - mean)
    at_end = Piecewise((0, sd <= 0), (10**6 * sd / scale, room <= 0), (0, True))
    inside = Piecewise((S.Half, sd * room <= 0), (sd**2 / room, True))
    return (
        *rule(scale - mean, "at least 0", "Beta's scale less its mean"),
        *rule(
            at_end,
            "in [0, 1]",
            "with the mean at an end, 1e6 times Beta's sd over its scale",
            False,
        ),
        *rule(inside, "in (0, 1)", "Beta's sd^2 over mean*(scale - mean)", False),
    )


@family(KIND, ("b g", "c"))
def MBBEFD(*, b: Positive = None, g: Positive = None, c: NonNegative = None) -> Model:
    """A share of the sum insured, which is 1 with the chance 1/g. c gives a Swiss Re curve."""
    if c is None:
        decay, rules = -log(b), rule(g - 1, "at least 0", "MBBEFD's g less 1")
    else:
        decay = Rational("0.15") * c * (1 + c) - Rational("3.1")
        b, g = exp(-decay), exp(c * (Rational("0.78") + Rational("0.12") * c))
        rules = rule(_LAST_CURVE - c, "at least 0", f"{_LAST_CURVE} less MBBEFD's c")
    # The tail is 1/(1 + (g - 1) h), where h runs from 0 to 1. At b = 1, h is y.
    own = Symbol("decay", real=True)
    rate = never_zero(own)
    h = y if decay == 0 else (power(b, -y) - 1) / (1 / b - 1)
    partial = Density(
        name="mbbefd",
        arguments={own: decay, A.g: g},
        log_density=log(A.g * rate / expm1(rate))
        + rate * y
        - 2 * log1p((A.g - 1) * expm1(rate * y) / expm1(rate)),
        support=(0, 1),
        upper_tail=(oo, oo),
        shown=g * h.diff(y) / (1 + (g - 1) * h) ** 2,
    )
    whole = mixture("MBBEFD", (partial, Constant(1)), (1 - 1 / g, 1 / g))
    return replace(whole, rules=rules)


@family(KIND)
def Empirical(values: Values) -> Model:
    """One of the observed values, each as likely as the next."""
    if not isinstance(values, Data):
        raise SpecError(
            "Empirical takes plain numbers: a list, an array, or a name from the spec's [data]."
        )
    return tree.Table(values=values.values, observed=True)
