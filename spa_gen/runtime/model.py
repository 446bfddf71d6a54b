"""What stands behind a generated module's functions.

The evaluators load on first use, so that importing a module costs little more than SciPy does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from spa_gen.runtime.loading import load_module, source_of
from spa_gen.runtime.parameters import Rule, Values, known_names

if TYPE_CHECKING:
    from spa_gen.runtime.bound import Bound
    from spa_gen.runtime.fitting.fit import Fit
    from spa_gen.runtime.parts.base import Part
    from spa_gen.runtime.parts.fused import Kernels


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
        from spa_gen.runtime.bound import Bound

        given = dict(zip(self.defaults, values, strict=True)) | known_names(others, self.defaults)
        return Bound(self, Values.of(given))

    def with_values(self, given: Mapping[str, Any]) -> Bound:
        return self.bind(*self.defaults.values(), **given)

    def fit(self, y: Any, start: Mapping[str, Any] | None, fixed: Mapping[str, Any] | None) -> Fit:
        from spa_gen.runtime.fitting.fit import fit

        return fit(self, y, {} if start is None else start, {} if fixed is None else fixed)


def model_from_source(name: str, source: str) -> Model:
    return load_module(name, source)._MODEL
