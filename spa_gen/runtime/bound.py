"""A model at given values of its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from spa_gen.runtime import kernel_calls
from spa_gen.runtime.arrays import Array
from spa_gen.runtime.distribution import Distribution
from spa_gen.runtime.frozen import Recipe
from spa_gen.runtime.model import Model
from spa_gen.runtime.pairs import kernel_calls as pair_calls
from spa_gen.runtime.pairs.distribution import PairDistribution
from spa_gen.runtime.pairs.parts import is_pair
from spa_gen.runtime.parameters import Values
from spa_gen.runtime.parts.fused import Fused


class Bound:
    """A model with checked values for its parameters."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, values: Values) -> None:
        self.model, self.values = model, values
        arguments = tuple(values.flat.values())
        values.check(model.rules(*arguments))
        tree = model.parts(*arguments)
        for part in reversed(list(tree.walk())):
            for broken, rule in part.flaws():
                values.refuse(broken, rule)
        self.part = tree
        if (kernels := model.kernels) is not None:
            self.part = Fused(tree, kernels, (*arguments, *kernels.derived(*arguments)))
        self.is_pair = is_pair(tree)
        self._calls: Any = pair_calls if self.is_pair else kernel_calls

    def cgf(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 0, *point)

    def gradient(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 1, *point)

    def hessian(self, *point: Any) -> Array:
        return self._calls.derivative_at(self.part, self.values.shape, 2, *point)

    def saddlepoint(self, *point: Any) -> Array:
        return self._calls.saddlepoint_at(self.part, self.values.shape, *point)

    def distribution(self) -> Any:
        shown = (
            f"{name}={value:.6g}" if not value.ndim else f"{name}=[{value.size} rows]"
            for name, value in self.values.flat.items()
        )
        recipe = Recipe(
            _distribution, (self.model, self.values), f"{self.model.name}({', '.join(shown)})"
        )
        return (PairDistribution if self.is_pair else Distribution)(
            self.part, self.values.shape, recipe
        )


def _distribution(model: Model, values: Values) -> Any:
    return Bound(model, values).distribution()
