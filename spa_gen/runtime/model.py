"""What stands behind a generated module's functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from spa_gen.runtime import kernel_calls
from spa_gen.runtime.arrays import Array
from spa_gen.runtime.distribution import Distribution
from spa_gen.runtime.fitting.fit import Fit, fit
from spa_gen.runtime.frozen import Recipe
from spa_gen.runtime.loading import load_module, source_of
from spa_gen.runtime.pairs import kernel_calls as pair_calls
from spa_gen.runtime.pairs.distribution import PairDistribution
from spa_gen.runtime.pairs.parts import is_pair
from spa_gen.runtime.parameters import Rule, Values, known_names
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Fused, Kernels


class Model:
    """A generated module's model. `parts` and `rules` take the parameters in order."""

    def __init__(
        self,
        namespace: Mapping[str, Any],
        *,
        defaults: Mapping[str, float | None],
        parts: Callable[..., Part],
        rules: Callable[..., Iterable[Rule]] = lambda *values: (),
        kernels: Kernels | None = None,
    ) -> None:
        self.name, self.source = namespace["__name__"].rpartition(".")[2], source_of(namespace)
        self.defaults, self.parts, self.rules, self.kernels = dict(defaults), parts, rules, kernels

    def __reduce__(self) -> tuple[Any, ...]:
        return model_from_source, (self.name, self.source)

    def bind(self, /, *values: Any, **others: Any) -> Bound:
        """The model at these values. `others` are other spellings, or mistakes to report."""
        given = dict(zip(self.defaults, values, strict=True)) | known_names(others, self.defaults)
        return Bound(self, Values.of(given))

    def with_values(self, given: Mapping[str, Any]) -> Bound:
        return self.bind(*self.defaults.values(), **given)

    def fit(self, y: Any, start: Mapping[str, Any] | None, fixed: Mapping[str, Any] | None) -> Fit:
        return fit(self, y, {} if start is None else start, {} if fixed is None else fixed)


def model_from_source(name: str, source: str) -> Model:
    return load_module(name, source)._MODEL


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
