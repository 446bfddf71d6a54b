"""Gathering a model's factors at its top, wherever they were declared."""

from dataclasses import replace

from sympy import Symbol

from spa_gen.declare import model as tree
from spa_gen.declare.model import Model
from spa_gen.errors import SpecError


def with_factors_on_top(model: Model) -> Model:
    """The same model, with at most one `WithFactors`, round all the rest."""
    for mean in model.means:
        if _has_factors(mean.model):
            raise SpecError(f"{mean.name:.60} cannot hold WithFactors. Write the mean out.")
    if not _has_factors(model):
        return model
    if model.is_pair:
        raise SpecError("A pair cannot have factors. For a shared count use MixedPoisson.")
    factors: dict[Symbol, Model] = {}
    given = _without_factors(model, factors)
    for name, draw in factors.items():
        if _has_factors(draw) or factors.keys() & set(draw.parameters):
            raise SpecError(f"Factors are independent, so '{name}' cannot depend on another.")
        if name in model.parameters:
            raise SpecError(
                f"The factor '{name}' is also used outside its WithFactors. "
                "Put WithFactors round the whole model, or use another name."
            )
        for mean in model.means:
            if name in mean.model.parameters:
                raise SpecError(
                    f"{mean.name:.60} is one number, so it cannot use the factor '{name}'."
                )
    parts = (given, *factors.values())
    return tree.WithFactors(parts=parts, names=tuple(factors), written=model.written)


def _has_factors(model: Model) -> bool:
    return any(isinstance(part, tree.WithFactors) for part in model.walk())


_LET_FACTORS_OUT = (
    tree.Affine,
    tree.Compound,
    tree.Covered,
    tree.MixedPoisson,
    tree.Mixture,
    tree.Placed,
    tree.Sum,
)


def _without_factors(model: Model, found: dict[Symbol, Model]) -> Model:
    if not _has_factors(model):
        return model
    if isinstance(model, tree.WithFactors):
        for name, draw in zip(model.names, model.parts[1:], strict=True):
            if name in found:
                raise SpecError(
                    f"The factor '{name}' is declared twice. To share it, put one WithFactors "
                    "round the whole model. For two independent draws, use two names."
                )
            found[name] = draw
        return _without_factors(model.parts[0], found)
    # A claim would draw the factor afresh each time, and a truncation would change its odds.
    is_claim = isinstance(model, tree.Compound) and _has_factors(model.parts[1])
    if is_claim or not isinstance(model, _LET_FACTORS_OUT):
        raise SpecError(
            f"WithFactors cannot be {'the claim of' if is_claim else 'inside'} "
            f"{model.written.name or 'a truncation'}. Put it round the whole model."
        )
    return replace(model, parts=tuple(_without_factors(part, found) for part in model.parts))
