"""A generated module's model, before any values are given to its parameters."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from spa_gen.runtime.modules.loading import load_module, source_of
from spa_gen.runtime.modules.parameters import Rule
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Kernels


class Definition:
    """`parts` and `rules` take the parameters in order."""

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


def model_from_source(name: str, source: str) -> Definition:
    return load_module(name, source)._MODEL
