"""Deciding whether a model can serve as a count."""

import numpy as np

from spa_gen.declare import model as tree
from spa_gen.declare.model import Model
from spa_gen.errors import SpecError


def require_count(model: Model, role: str) -> Model:
    """Refuses what is plainly no count. What depends on parameters is checked with their values."""
    if not _may_count(model):
        raise SpecError(
            f"{role} must be a count, which takes only the values 0, 1, 2..., "
            f"but {model!r:.80} is not one. In Compound the count comes first."
        )
    return model


def _may_be_whole(value: object, signed: bool = False) -> bool:
    number = getattr(value, "is_number", True)
    return not number or float(value) % 1 == 0 and (signed or float(value) >= 0)  # type: ignore[arg-type]


def _may_count(model: Model) -> bool:
    match model:
        case tree.Leaf():
            return model.lattice and not (getattr(model.support[0], "is_extended_negative", False))
        case tree.Point():
            return _may_be_whole(model.value)
        case tree.Table():
            return bool(np.all((model.values >= 0) & (model.values % 1 == 0)))
        case tree.MixedPoisson():
            return True
        case tree.Layer():
            whole = _may_be_whole(model.deductible) and (
                model.limit.is_infinite or _may_be_whole(model.limit)
            )
            return whole and _may_count(model.parts[0])
        case tree.Affine():
            inner = model.parts[0]
            reflected = model.scale.is_negative and model.shift != 0
            shiftable = not model.shift.is_negative or not _starts_at_zero(inner)
            return (
                _may_be_whole(model.scale, reflected)
                and _may_be_whole(model.shift, shiftable)
                and _may_count(inner)
            )
    return bool(model.parts) and not model.is_pair and all(map(_may_count, model.parts))


def _starts_at_zero(model: Model) -> bool:
    return isinstance(model, tree.Leaf) and model.support[0] == 0
