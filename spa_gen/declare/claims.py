"""The claims within a model: a model of how many there are, and one of what they add up to.

Claims are those of its random sums, and the events of a count times an amount. A lone amount
that is added to them is no claim, and terms on a total belong to no claim.
A sum of counts has none.
"""

from dataclasses import replace

from sympy import S

from spa_gen.declare import model as tree
from spa_gen.declare.counting import has_density, may_count
from spa_gen.declare.factors import with_factors_on_top
from spa_gen.declare.model import Model

_NOTHING = tree.Point(value=S.Zero)


def count_and_total(model: Model) -> tuple[Model, Model] | None:
    """Both have the model's own parameters. If it has nothing but claims, it is the total."""
    top = with_factors_on_top(model)
    given = top.parts[0] if isinstance(top, tree.WithFactors) else top
    if (found := _claims_in(given)) is None:
        return None
    count, total = found
    return _in_place_of(top, count), model if total is given else _in_place_of(top, total)


def _claims_in(model: Model) -> tuple[Model, Model] | None:
    match model:
        case tree.Ruin():
            return None
        case tree.Compound():
            return None if _is_cluster(model.parts[1]) else (model.parts[0], model)
        case tree.Covered():
            return _claims_in(model.parts[0])
        case tree.Affine():
            inner = model.parts[0]
            is_events = model.scale != 1 and _is_count(inner)
            if (found := (inner, inner) if is_events else _claims_in(inner)) is None:
                return None
            is_whole = found[1] is inner and model.shift == 0
            return found[0], model if is_whole else replace(model, parts=found[1:], shift=S.Zero)
        case tree.Sum() | tree.Mixture() if any(each := list(map(_claims_in, model.parts))):
            counts, totals = zip(*(own or (_NOTHING, _NOTHING) for own in each), strict=True)
            is_whole = all(a is b for a, b in zip(totals, model.parts, strict=True))
            return replace(model, parts=counts), model if is_whole else replace(model, parts=totals)
    return None


def _is_cluster(claim: Model) -> bool:
    """Whether it is a count itself, and not a count of some amount."""
    is_scaled = any(isinstance(part, tree.Affine) and part.scale != 1 for part in claim.walk())
    return _is_count(claim) and not is_scaled


def _is_count(model: Model) -> bool:
    is_amount = isinstance(model, tree.Compound | tree.Table | tree.Point | tree.Covered)
    return not (is_amount or has_density(model)) and may_count(model)


def _in_place_of(top: Model, given: Model) -> Model:
    """Under the name of the whole, and with those of its factors that are still used."""
    used = {name for part in given.walk() for own in part.formulas() for name in own.free_symbols}
    draws = top.draws if isinstance(top, tree.WithFactors) else {}
    if draws := {name: draw for name, draw in draws.items() if name in used}:
        return replace(top, parts=(given, *draws.values()), names=tuple(draws))  # type: ignore[call-arg]
    return tree.Sum(parts=(given, _NOTHING), written=top.written)
