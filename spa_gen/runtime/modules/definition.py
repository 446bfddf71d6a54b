"""A generated module's model, before any values are given to its parameters."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, NoReturn

from spa_gen import pickles
from spa_gen.functions import not_bound
from spa_gen.runtime.modules.loading import load_module, source_of
from spa_gen.runtime.modules.parameters import Rule
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.fused import Kernels


class Mean(NamedTuple):
    """A model whose mean is used in formulas. `text` is how that was written."""

    text: str
    parts: Callable[..., Part]
    rules: Callable[..., Iterable[Rule]]
    name: str = ""
    """That of the argument which takes its value."""


class Factor(NamedTuple):
    """A name for one shared draw, and the parameters that its distribution uses.

    If the model's CGF is linear in it, the `unit` is what it multiplies.
    """

    name: str
    parameters: tuple[str, ...]
    parts: Callable[..., Part]
    rules: Callable[..., Iterable[Rule]]
    unit: Callable[..., Part] | None = None


class Definition:
    """Its `parts` and `rules` take the parameters in order, the `means`, and then the `factors`.

    Those of a mean take the parameters and the means before it, and those of a factor all the
    means. `base` is the model without its linear factors' units. It and they are true
    distributions where the `linear_rules` hold, and all three take what `parts` does.
    A module's own functions may name only those of the arguments that they use.
    """

    def __init__(
        self,
        namespace: dict[str, Any],
        *,
        defaults: Mapping[str, float | None],
        parts: Callable[..., Part],
        rules: Callable[..., Iterable[Rule]] = lambda *values: (),
        kernels: Kernels | None = None,
        means: Iterable[Mean] = (),
        factors: Iterable[Factor] = (),
        base: Callable[..., Part] | None = None,
        linear_rules: Callable[..., Iterable[Rule]] = lambda *values: (),
    ) -> None:
        means, factors = tuple(means), tuple(factors)
        inputs = [*defaults, *(mean.name for mean in means)]
        takes = partial(_taking, [*inputs, *(factor.name for factor in factors)])
        self.means = tuple(m._replace(parts=takes(m.parts), rules=takes(m.rules)) for m in means)
        self.factors = tuple(
            each._replace(parts=takes(each.parts), rules=takes(each.rules), unit=takes(each.unit))
            for each in factors
        )
        self.parts, self.rules, self.base, self.linear_rules = map(
            takes, (parts, rules, base, linear_rules)
        )
        self.name, self.source = namespace["__name__"].rpartition(".")[2], source_of(namespace)
        self.defaults, self.kernels = dict(defaults), kernels and _kernels_taking(inputs, kernels)
        # Set here, so that modules of every format have it and type checkers do not see it.
        namespace.setdefault("__getattr__", partial(_missing_from_module, self.name))

    def rules_at(self, *arguments: Any) -> list[Rule]:
        """All the rules for these parameters, up to the first mean that they leave undefined."""
        rules: list[Rule] = []
        for mean in self.means:
            rules += mean.rules(*arguments)
            if not all(rule.holds for rule in rules):
                return rules
            arguments += (mean.parts(*arguments).cumulants(1)[0],)
        return [*rules, *self.rules(*arguments)]

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.model, (self.name, self.source)


def _taking(names: list[str], function: Any, points: int = 0) -> Any:
    """The function as one that takes its `points`, and then a value for each name in turn."""
    if function is None:
        return None
    own = function.__code__.co_varnames[points : function.__code__.co_argcount]
    if not set(own) <= set(names):  # Before format 5 means had no names, and all were taken.
        return function
    places = [*range(points), *(points + names.index(name) for name in own)]
    return lambda *values: function(*(values[place] for place in places))


def _kernels_taking(inputs: list[str], kernels: Kernels) -> Kernels:
    if not kernels.variables:
        return kernels
    names, points = [*inputs, *kernels.derived_names], len(kernels.variables)
    return Kernels(
        _taking(names, kernels.derivatives, points),
        _taking(names, kernels.saddlepoint, points),
        derived=_taking(inputs, kernels.derived),
    )


def _missing_from_module(module: str, name: str) -> NoReturn:
    raise not_bound(module, name)


def model_from_source(name: str, source: str) -> Definition:
    return load_module(name, source)._MODEL
