"""The expression language, with every family in it."""

from typing import Any

from spa_gen.declare.expressions import Lookup, evaluate
from spa_gen.declare.families import FAMILIES
from spa_gen.declare.model import Model
from spa_gen.errors import SpecError


def parse(text: str) -> Model:
    """The model that an expression declares. The text is never executed.

    >>> import spa_gen as sg
    >>> sg.parse("Compound(Poisson(lambda), Exponential(scale=beta))").parameters
    (lambda, beta)
    """
    return require_model(evaluate_text(text))


def require_model(value: Any) -> Model:
    if isinstance(value, Model):
        return value
    raise SpecError(
        f"Expected a distribution, such as Poisson(5), "
        f"but this is only the formula or list {value!s:.60}."
    )


def evaluate_text(text: str, lookup: Lookup = lambda name: None) -> Any:
    """A model, a formula or a list."""
    return evaluate(text, FAMILIES, lookup)
