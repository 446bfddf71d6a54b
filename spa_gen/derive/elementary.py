"""Claims that the runtime tabulates, for their kinks, but whose transform is elementary."""

from collections.abc import Iterator

from sympy import Add, Expr, S, exp, factor, oo

from spa_gen.declare import model as tree
from spa_gen.declare.family import A
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.declare.own_formulas import at_zero
from spa_gen.derive.tidy import tidy


def elementary_transform(part: Model) -> Expr | None:
    """M(s) of a uniform claim, or of one layer's terms on a mixture of exponentials."""
    s = VARIABLE
    if _is_uniform(part):
        low, high = _range_of(part)
        return (exp(high * s) - exp(low * s)) / ((high - low) * s)
    if not isinstance(part, tree.Covered) or not (scales := _exponentials(part.parts[0])):
        return None
    if not (bands := list(_bands(part))):
        return None
    # M(s) is 1 plus the integral of P(X > y) against exp(s times the payment on y).
    terms = []
    for weight, scale in scales:
        for start, width, slope, paid in bands:
            rest = 1 if width == oo else 1 - exp(-width * (1 / scale - slope * s))
            size = weight * slope * scale * s / (1 - slope * scale * s)
            terms.append(size * exp(paid * s - start / scale) * rest)
    return 1 + Add(*terms)


def elementary_moment(part: Model, transform: Expr, order: int) -> Expr:
    if not _is_uniform(part):
        return tidy(at_zero(transform.diff(VARIABLE, order)))
    low, high = _range_of(part)
    return factor(Add(*(low**k * high ** (order - k) for k in range(order + 1))) / (order + 1))


def _is_uniform(part: Model) -> bool:
    return isinstance(part, tree.Density) and part.name == "uniform"


def _range_of(uniform: Model) -> tuple[Expr, Expr]:
    assert isinstance(uniform, tree.Density)
    return uniform.shift, uniform.shift + uniform.scale


def _exponentials(loss: Model) -> list[tuple[Expr, Expr]]:
    """Each one's weight and scale, if the loss is a mixture of exponentials."""
    match loss:
        case tree.Leaf(name="gamma") if loss.arguments[A.shape] == 1:
            return [(S.One, loss.arguments[A.scale])]
        case tree.Mixture() if all(parts := list(map(_exponentials, loss.parts))):
            pairs = zip(loss.weights, parts, strict=True)
            return [(weight * own, scale) for weight, part in pairs for own, scale in part]
    return []


def _bands(part: tree.Covered) -> Iterator[tuple[Expr, Expr, Expr, Expr]]:
    """Where the payment rises: from what loss, for how long, how fast and from what amount."""
    terms = [each if isinstance(each, tuple) else (each,) for each in part.terms.values()]
    if part.kind == "Franchise" or len(terms[0]) > 1:
        return
    deductible, limit, share, *_ = *(each[0] for each in terms), S.One
    if part.kind != "Net":
        yield deductible, limit, share, S.Zero
        return
    yield S.Zero, deductible, S.One, S.Zero
    yield deductible, limit, 1 - share, deductible
    if limit != oo:
        yield deductible + limit, oo, S.One, deductible + (1 - share) * limit
