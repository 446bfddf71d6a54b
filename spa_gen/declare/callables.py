"""A formula of one variable, typed as text, as a function of arrays."""

from functools import cached_property
from typing import Any

import numpy as np
from sympy import Dummy, Expr, lambdify

from spa_gen.declare.language import evaluate_text
from spa_gen.errors import SpecError


class TypedFunction:
    """The text is read by the expression language, and so is never executed. It pickles as text."""

    def __init__(self, text: str, variable: str) -> None:
        self.text, self.variable, self.formula = text, variable, evaluate_text(text)
        is_formula = isinstance(self.formula, Expr)
        if not is_formula or {each.name for each in self.formula.free_symbols} - {variable}:
            raise SpecError(f"Expected a formula of {variable} alone, not {text!r:.60}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return TypedFunction, (self.text, self.variable)

    @cached_property
    def _compiled(self) -> Any:
        point = Dummy()
        formula = self.formula.xreplace(dict.fromkeys(self.formula.free_symbols, point))
        return lambdify(point, formula.evalf(17), "numpy")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._compiled(x) + np.zeros(np.shape(x))
