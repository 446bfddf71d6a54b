"""A pair's two saddlepoint equations as one, where the two parts of a claim are independent.

With z for the tilted mean count K_N'(K_Z), they are z K_X'(t) = x and z K_Y'(s) = y. So t and s are
the parts' own saddlepoints at x / z and y / z, and only z is left to find.
"""

from typing import NamedTuple

from sympy import Expr, Symbol, exp, expand_mul, log

from spa_gen.declare import model as tree
from spa_gen.declare.formula import exponential, node_count, substitute
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.derive.formulas import POINTS, Formulas
from spa_gen.derive.plain import composed
from spa_gen.derive.saddlepoint import closed_form, with_lambert
from spa_gen.derive.tidy import equal_forms, tidy
from spa_gen.derive.values import support

TILTED_COUNT, TRANSFORM = Symbol("_count", positive=True), Symbol("_transform", positive=True)


class Reduction(NamedTuple):
    tilts: tuple[Expr, ...]
    transform: Expr
    """A claim's, at those tilts. Like them, it is a formula of `TILTED_COUNT` and the point."""
    count: Expr
    """What `TILTED_COUNT` must equal, as a formula of `TRANSFORM`."""


def reduction(formulas: Formulas) -> Reduction | None:
    if type(model := formulas.model) is not tree.Compound or not (parts := _joined(model.parts[1])):
        return None
    tilts, levels, rules = [], [], model.all_rules()
    for part, point in zip(parts, POINTS, strict=True):
        cgf, mean = formulas.plain.cgf(part), Symbol(point.name, positive=True) / TILTED_COUNT
        found = closed_form(cgf, (VARIABLE,), (point,), rules)
        if found is None or found.positive:
            return None
        is_positive = support(part, formulas.signed)[0].is_nonnegative
        values = {point: mean if is_positive else point / TILTED_COUNT}
        tilts.append(with_lambert(substitute(formulas.signed(found.roots[0]), values)))
        levels.append(equal_forms(substitute(formulas.signed(cgf), {VARIABLE: tilts[-1]}))[0])
    slope = composed(formulas.plain.cgf(model.parts[0]).diff(VARIABLE), log(TRANSFORM))
    count = tidy(
        slope.replace(exp, lambda power: exp(expand_mul(power), evaluate=False)).expand(mul=False)
    )
    real = {Symbol(point.name, positive=True): point for point in POINTS}
    *tilts, transform = (
        formulas.unsigned(each, real) for each in (*tilts, exponential(sum(levels)))
    )
    return Reduction(tuple(tilts), transform, min(count, tidy(slope), key=node_count))


def _joined(claim: Model) -> list[Model]:
    """Its two parts, if it is a `Joint`."""
    places = [getattr(part, "into", None) for part in claim.parts]
    is_joint = isinstance(claim, tree.Sum) and places == [(1, 0), (0, 1)]
    return [part.parts[0] for part in claim.parts] if is_joint else []
