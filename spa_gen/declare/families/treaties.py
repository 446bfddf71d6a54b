"""Terms on one and the same loss, a loss given its range, and ruin."""

from typing import Annotated

from sympy import Add, Expr, S, exp, log, oo

from spa_gen.declare import limits
from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Formula, NonNegative, OneOrList, Positive, Single
from spa_gen.declare.families.counts import negative_binomial
from spa_gen.declare.family import family
from spa_gen.declare.model import VARIABLE as s
from spa_gen.declare.model import Leaf, Model, OutOfRange, rule
from spa_gen.declare.text import formula_text
from spa_gen.errors import SpecError

KIND = "treaty terms"
Limit = Annotated[Formula, "positive or oo"]
End = Annotated[Formula, "a number or infinite"]
_CONDITIONS = {"deductible": "at least 0", "limit": "positive or oo", "share": "in [0, 1]"}


def _with_limit(kind: str, loss: Model, deductible: Expr, limit: Expr) -> Model:
    terms = {"deductible": deductible, "limit": limit}
    return tree.Covered(parts=(loss,), kind=kind, terms=terms, tail_share=S(int(limit == oo)))


@family(KIND)
def Layer(X: Single, *, deductible: NonNegative = 0, limit: Limit = oo) -> Model:
    """min(max(X - deductible, 0), limit): on each claim, or on a total."""
    return _with_limit("Layer", X, deductible, limit)


@family(KIND)
def Ceded(X: Single, *, deductible: OneOrList, limit: OneOrList, share: OneOrList = 1) -> Model:
    """The sum of share times Layer, all on the same X. Each argument is a number or a list."""
    return _tower("Ceded", X, deductible=deductible, limit=limit, share=share)


@family(KIND)
def Net(X: Single, *, deductible: OneOrList, limit: OneOrList, share: OneOrList = 1) -> Model:
    """X less what Ceded takes of that same X."""
    return _tower("Net", X, deductible=deductible, limit=limit, share=share)


@family(KIND)
def Franchise(X: Single, *, deductible: NonNegative, limit: Limit = oo) -> Model:
    """0 if X <= deductible, and else min(X, limit)."""
    return _with_limit("Franchise", X, deductible, limit)


@family(KIND)
def Truncated(X: Single, *, low: End = -oo, high: End = oo) -> Model:
    """X, given low < X <= high."""
    if low == oo or high == -oo:
        raise OutOfRange("Truncated's low must be below its high.")
    width = oo if low == -oo or high == oo else high - low
    rules = rule(width, "positive or oo", "Truncated's high less its low")
    return tree.Truncated(parts=(X,), low=low, high=high, rules=rules)


@family("ruin")
def Ruin(X: Single, *, loading: Positive) -> Model:
    """The greatest excess of claims X over premiums, ever. Its sf is the chance of ruin.

    Claims arrive as a Poisson process, and premiums are 1 + loading times their expected cost.
    """
    if isinstance(X, Leaf) and S(X.support[0]).is_extended_negative:
        raise SpecError(f"Ruin's X must never be negative, but {X!r:.80} can be.")
    count = negative_binomial(S.One, 1 / loading, shown=log(loading / (1 + loading - exp(s))))
    return tree.Ruin(parts=(count, tree.Ladder(parts=(X,))), loading=loading)


def _tower(kind: str, loss: Model, **given: Expr | tuple[Expr, ...]) -> Model:
    """One number serves every layer."""
    lengths = {name: len(value) for name, value in given.items() if isinstance(value, tuple)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise SpecError(f"{kind}'s lists need one entry for each layer, but {listed}.")
    if (count := max(lengths.values(), default=1)) > limits.MOST_LAYERS:
        raise SpecError(f"{kind} may have at most {limits.MOST_LAYERS} layers.")
    terms = {name: value if name in lengths else (value,) * count for name, value in given.items()}
    rules = tuple(
        each
        for name, values in terms.items()
        for value in values
        for each in rule(value, _CONDITIONS[name], f"{kind}'s {name}")
    )
    layers = list(zip(*terms.values(), strict=True))
    _require_no_excess(kind, [layer for layer in layers if all(each.is_number for each in layer)])
    ceded = Add(*(share for _, limit, share in layers if limit == oo))
    tail_share = ceded if kind == "Ceded" else 1 - ceded
    return tree.Covered(parts=(loss,), kind=kind, terms=terms, tail_share=tail_share, rules=rules)


def _require_no_excess(kind: str, layers: list[tuple[Expr, ...]]) -> None:
    """Layers with parameters are checked with their values."""
    for place, _, _ in layers:
        above = place * (1 + 1e-15)  # Floats from Python may overlap by a rounding.
        total = Add(*(share for low, limit, share in layers if low <= above < low + limit))
        if total > 1 + 1e-12:
            raise OutOfRange(
                f"{kind} cedes more than the whole loss: just above {formula_text(place)}, the "
                f"shares of its layers add up to {formula_text(total)}. Each limit is a layer's "
                "width, and not its top."
            )
