"""Parameters that are themselves random, drawn once and shared."""

from typing import Any

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Single, single
from spa_gen.declare.family import FAMILIES, Family
from spa_gen.declare.formula import FIRST_FAMILIES, RESERVED, parameter
from spa_gen.declare.model import Model
from spa_gen.declare.text import Written
from spa_gen.errors import SpecError

__all__ = ["WithFactors"]


def _with_factors(model: Single, /, **factors: Single) -> Model:
    """Each name stands for one draw, shared by every mention, every claim and every row."""
    names = tuple(map(parameter, factors))
    for name in names:
        if name.name in RESERVED or name.name in FIRST_FAMILIES:
            raise SpecError(f"'{name}' is built in, and cannot name a factor.")
        if names.count(name) > 1:
            raise SpecError(f"The factor '{name}' is given twice.")
        if name not in model.parameters:
            raise SpecError(
                f"The factor '{name}' is never used. Use it in a formula, or remove it."
            )
    draws = tuple(factors.values())
    keywords = tuple((name.name, draw) for name, draw in zip(names, draws, strict=True))
    written = Written("WithFactors", ((None, model), *keywords))
    return tree.WithFactors(parts=(model, *draws), names=names, written=written)


class _NamingFamily(Family):
    """Its keywords are the user's own names."""

    def spellings(self, values: tuple[Any, ...] = ()) -> list[str]:
        return [f"{self.name}(model, G=..., Z=...)"]

    def __call__(self, /, *positional: Any, **named: Any) -> Model:
        if len(positional) != 1 or not named:
            raise SpecError(f"{self.name} takes a model, and then named factors. Write {self!r}.")
        factors = {name: single(each, f"The factor '{name:.60}'") for name, each in named.items()}
        return self.define(single(positional[0], f"{self.name}'s model"), **factors)


_with_factors.__name__ = _with_factors.__qualname__ = "WithFactors"
WithFactors = FAMILIES["WithFactors"] = _NamingFamily(_with_factors, "dependence", (), "", "")
