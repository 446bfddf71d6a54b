"""Models built from others."""

from sympy import Add, Expr

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Claim, Claims, Formulas, Single
from spa_gen.declare.counting import require_count
from spa_gen.declare.family import family
from spa_gen.declare.model import Model, rule
from spa_gen.declare.stable_functions import rounding_removed
from spa_gen.errors import SpecError


@family("built from others")
def Compound(N: Single, X: Claim) -> Model:
    """The total of N independent copies of X."""
    return tree.Compound(parts=(require_count(N, "Compound's first argument"), X))


@family("built from others")
def Mixture(parts: Claims, *, weights: Formulas) -> Model:
    """One of the parts, chosen with weights that add up to 1."""
    if len({part.is_pair for part in parts}) > 1:
        raise SpecError("A Mixture cannot have both pairs and single variables.")
    return mixture("Mixture", parts, weights)


def mixture(name: str, parts: tuple[Model, ...], weights: tuple[Expr, ...]) -> Model:
    if len(parts) != len(weights):
        raise SpecError(f"{name} has {len(parts)} parts but {len(weights)} weights.")
    rules = [
        each._replace(value=rounding_removed(weight))
        for weight in weights
        for each in rule(weight, "in [0, 1]", f"a weight of {name}")
    ]
    rules += rule(Add(*weights), "1", f"the sum of {name}'s weights")
    return tree.Mixture(parts=parts, weights=weights, rules=tuple(rules))
