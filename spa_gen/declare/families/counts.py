"""Counts."""

from dataclasses import replace
from typing import Annotated

from sympy import Expr, Integral, S, exp, log, oo

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import (
    Finite,
    Formula,
    Name,
    NonNegative,
    Positive,
    Probability,
    Single,
)
from spa_gen.declare.counting import require_count
from spa_gen.declare.family import A, family, leaf
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import VARIABLE as s
from spa_gen.declare.model import Leaf, Model, rule
from spa_gen.declare.stable_functions import expm1, log1p, log_bernoulli
from spa_gen.errors import SpecError

Success = Annotated[Formula, "in (0, 1]"]


class _OverTime(Integral):
    """SymPy would integrate a number just to order its terms, which can take many seconds."""

    is_number = False


def poisson(mean: Expr) -> Leaf:
    return leaf(
        "poisson",
        {"mean": mean},
        cgf=A.mean * (exp(s) - 1),
        lattice=True,
        sampler="rt.draw_poisson(rng, copies * mean)",
    )


def _binomial(n: Expr, p: Expr) -> Leaf:
    return leaf(
        "binomial",
        {"n": n, "p": p},
        cgf=A.n * log(1 - A.p + A.p * exp(s)),
        stable=A.n * log_bernoulli(s, A.p),
        support=(0, A.n),
        lattice=True,
        sampler="rng.binomial((copies * n).astype(int), p)",
    )


def negative_binomial(n: Expr, odds: Expr, start: Expr = S.Zero, shown: Expr | None = None) -> Leaf:
    """`odds` is (1 - p) / p, which keeps its digits when the mean is tiny or huge."""
    shifted = start != 0
    first = A.start if shifted else S.Zero
    return leaf(
        "geometric" if shifted else "negative_binomial",
        {"n": n, "odds": odds} | ({"start": start} if shifted else {}),
        cgf=first * s - A.n * log(1 - A.odds * (exp(s) - 1)),
        stable=first * s - A.n * log1p(-A.odds * expm1(s)),
        shown=shown,
        domain=(-oo, log1p(1 / A.odds)),
        support=(first, oo),
        lattice=True,
        sampler="rt.draw_poisson(rng, rng.gamma(copies * n, odds))" + " + copies * start" * shifted,
    )


@family("counts", scipy="poisson(mu=mean)", actuar="pois(lambda=mean)")
def Poisson(mean: NonNegative) -> Model:
    """Independent events at a steady rate."""
    return poisson(mean)


@family("counts", scipy="bernoulli(p=p)", actuar="binom(size=1, prob=p)")
def Bernoulli(p: Probability) -> Model:
    """1 with probability p, else 0."""
    return _binomial(S.One, p)


@family("counts", scipy="binom(n=n, p=p)", actuar="binom(size=n, prob=p)")
def Binomial(*, n: Annotated[Formula, "a whole number from 0"], p: Probability) -> Model:
    """Successes in n trials."""
    return _binomial(n, p)


@family(
    "counts",
    ("p", "mean"),
    scipy="nbinom(n=n, p=p)",
    actuar="nbinom(size=n, prob=p); or mu=mean",
)
def NegativeBinomial(*, n: Positive, p: Success = None, mean: NonNegative = None) -> Model:
    """Failures before the n-th success; n need not be whole."""
    if p is None:
        return negative_binomial(n, mean / n)
    return negative_binomial(n, (1 - p) / p, shown=n * log(p / (1 - (1 - p) * exp(s))))


@family(
    "counts",
    scipy="geom(p=p, loc=start-1)",
    actuar="geom(prob=p); ztgeom for start=1",
)
def Geometric(*, p: Success, start: Annotated[Formula, "0 or 1"]) -> Model:
    """Failures before a success (start=0), or trials up to it (start=1)."""
    return negative_binomial(
        S.One, (1 - p) / p, start, log(p * exp(start * s) / (1 - (1 - p) * exp(s)))
    )


@family("counts", scipy="logser(p=p)", actuar="logarithmic(prob=p)")
def Logarithmic(p: Annotated[Formula, "in (0, 1)"]) -> Model:
    """P(k) proportional to p**k / k, from k = 1."""
    cgf = log(log(1 - A.p * exp(s)) / log(1 - A.p))
    return leaf(
        "logarithmic", {"p": p}, cgf=cgf, domain=(-oo, -log(A.p)), support=(1, oo), lattice=True
    )


@family("counts")
def MixedPoisson(X: Single) -> Model:
    """Poisson with the random mean X."""
    if isinstance(X, Leaf) and S(X.support[0]).is_extended_negative:
        raise SpecError(f"The mean of MixedPoisson must never be negative, but {X!r:.80} can be.")
    return tree.MixedPoisson(parts=(X,))


@family("in time")
def PoissonProcess(*, rate: Formula, time: Name = None, start: Finite = 0, end: Finite) -> Model:
    """The count between two times. The rate may be a formula of the variable named by time."""
    if time in start.free_symbols | end.free_symbols:
        raise SpecError("PoissonProcess's start and end cannot use the name of its time.")
    rules = rule(end - start, "at least 0", "PoissonProcess's end less its start")
    if time in rate.free_symbols:
        mean = _OverTime(substitute(rate, {time: tree.TIME}), (tree.TIME, start, end))
    else:
        mean = rate * (end - start)
        rules += rule(rate, "at least 0", "PoissonProcess's rate")
    return replace(poisson(mean), rules=rules)


def _truncated(count: Model, role: str) -> Model:
    return tree.ZeroTruncated(parts=(require_count(count, role),))


@family("altered counts", actuar="ztpois, ztbinom, ztnbinom, ztgeom")
def ZeroTruncated(N: Single) -> Model:
    """N, given that it is not 0."""
    return _truncated(N, "ZeroTruncated's N")


@family("altered counts", actuar="zmpois, zmbinom, zmnbinom, zmgeom; each with p0")
def ZeroModified(N: Single, *, p0: Probability) -> Model:
    """0 with probability p0, else N given that it is not 0."""
    return tree.Mixture(
        parts=(tree.Point(value=S.Zero), _truncated(N, "ZeroModified's N")), weights=(p0, 1 - p0)
    )
