"""The transforms of treaty terms and of a truncated loss, in terms of the loss under them."""

from collections.abc import Iterator

from sympy import Add, Expr, Integral, Mul, exp, oo

from spa_gen.declare import model as tree
from spa_gen.emit.notation import AMOUNT, Labeller, Relation, Row, Sign, function, named

_MEAN, _MIN, _MAX = map(function, (r"\operatorname{E}", r"\min", r"\max"))


def derivative(part: tree.Covered | tree.Truncated, label: Labeller, order: int, s: Expr) -> Expr:
    """Of the part's moment generating function."""
    loss = Sign(label(part.parts[0]))
    if isinstance(part, tree.Truncated):
        inside = named("I", label(part))(loss)
        return _MEAN(inside * loss**order * exp(s * loss)) / _MEAN(inside)
    if part.kind != "Layer":
        payment = named("g", label(part))(loss)
        return _MEAN(payment**order * exp(s * payment))
    tilted = exp(s * AMOUNT) * named("R", loss.name)(AMOUNT + part.terms["deductible"])
    ends = (AMOUNT, 0, part.terms["limit"])
    if order == 0:
        return 1 + s * Integral(tilted, ends)
    return Integral(Mul(AMOUNT ** (order - 1), order + s * AMOUNT, tilted), ends)


def explained(part: tree.Covered | tree.Truncated, label: Labeller) -> Iterator[Row]:
    """What the names in the part's transform stand for."""
    loss, payment = label(part.parts[0]), named("g", label(part))
    if isinstance(part, tree.Truncated):
        yield f"${named('I', label(part)).__name__}$ is 1 on the range of ${loss}$, and else 0:"
        yield from [Relation(Sign(loss), part.low, ">")] * (part.low != -oo)
        yield from [Relation(Sign(loss), part.high, "<=")] * (part.high != oo)
    elif part.kind == "Layer":
        yield f"$R_{{{loss}}}(y)$ is the chance that the loss ${loss}$ exceeds $y$."
    elif part.kind == "Franchise":
        yield f"${payment.__name__}$ is what is paid on the loss ${loss}$. It is 0, unless"
        yield Relation(AMOUNT, part.terms["deductible"], ">")
        yield "and then"
        yield Relation(payment(AMOUNT), _limited(AMOUNT, part.terms["limit"]))
    else:
        layers = zip(*part.terms.values(), strict=True)
        ceded = Add(*(share * _limited(_MAX(AMOUNT - low, 0), top) for low, top, share in layers))
        yield f"What is {'ceded' if part.kind == 'Ceded' else 'kept'} of the loss ${loss}$ is"
        yield Relation(payment(AMOUNT), ceded if part.kind == "Ceded" else AMOUNT - ceded)


def _limited(amount: Expr, limit: Expr) -> Expr:
    return amount if limit == oo else _MIN(amount, limit)
