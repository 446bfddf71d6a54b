"""Deciding whether a model can serve as a count, and whether it has a density."""

import numpy as np
from sympy import Expr, S

from spa_gen.declare import model as tree
from spa_gen.declare.model import Model
from spa_gen.errors import SpecError


def require_count(model: Model, role: str) -> Model:
    """Refuses what is plainly no count. What depends on parameters is checked with their values."""
    if not may_count(model):
        raise SpecError(
            f"{role} must be a count, which takes only the values 0, 1, 2..., "
            f"but {model!r:.80} is not one. In Compound the count comes first."
        )
    return model


def has_density(model: Model) -> bool:
    """Whether any of its values are spread continuously, as far as its form shows."""
    match model:
        case tree.Leaf():
            return not model.lattice
        case tree.Density() | tree.Ladder():
            return True
        case tree.FromSciPy():
            return not model.is_discrete
        case tree.MixedPoisson():
            return False
        case tree.Subordinated(parts=(factor, unit)) if drifts(unit) and has_density(factor):
            return True
        case tree.Compound():
            return has_density(model.parts[1])
        case tree.WithFactors():  # A factor can smear an atom out, if it is a part of an amount.
            placing = (
                part
                for part in model.parts[0].walk()
                if isinstance(part, tree.Affine | tree.Point | tree.Covered)
            )
            used = {
                name for part in placing for each in part.formulas() for name in each.free_symbols
            }
            moving = (draw for name, draw in model.draws.items() if name in used)
            return any(map(has_density, (model.parts[0], *moving)))
    return any(map(has_density, model.parts))


def drifts(unit: Model) -> bool:
    """Whether a fixed amount is one of its terms."""
    if isinstance(unit, tree.Sum | tree.Affine):
        return getattr(unit, "shift", 0) != 0 or any(map(drifts, unit.parts))
    return isinstance(unit, tree.Point)


def _may_be_whole(value: Expr, signed: bool = False) -> bool:
    if not value.is_number or value.is_infinite:
        return True
    return float(value) % 1 == 0 and (signed or float(value) >= 0)


def may_count(model: Model) -> bool:
    match model:
        case tree.Leaf():
            return model.lattice and not S(model.support[0]).is_extended_negative
        case tree.Point():
            return _may_be_whole(model.value)
        case tree.Table():
            return bool(np.all((model.values >= 0) & (model.values % 1 == 0)))
        case tree.MixedPoisson():
            return True
        case tree.WithFactors():
            return may_count(model.parts[0])
        case tree.FromSciPy():
            return model.is_discrete
        case tree.Ladder():
            return False
        case tree.Truncated():  # Its range may leave only a count's values.
            return not isinstance(model.parts[0], tree.Density)
        case tree.Covered(kind="Layer"):
            return all(map(_may_be_whole, model.terms.values())) and may_count(model.parts[0])
        case tree.Affine():
            inner = model.parts[0]
            starts_at_zero = isinstance(inner, tree.Leaf) and inner.support[0] == 0
            return (
                _may_be_whole(model.scale, signed=model.shift != 0)
                and _may_be_whole(model.shift, signed=not starts_at_zero)
                and may_count(inner)
            )
    return bool(model.parts) and not model.is_pair and all(map(may_count, model.parts))
