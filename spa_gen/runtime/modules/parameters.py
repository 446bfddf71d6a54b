"""Checking the values that users give to a model's parameters."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from spa_gen.conditions import CONDITIONS
from spa_gen.errors import ParameterError, suggestion
from spa_gen.names import python_name
from spa_gen.runtime.distributions.labels import Labels, matched
from spa_gen.runtime.numerics.arrays import Array, real_array, row_chunks
from spa_gen.runtime.numerics.kernels import some
from spa_gen.times import TIMES, TimesGiven

_IN_CACHE = 1 << 15
"""Values that are checked at a time."""


class Rule(NamedTuple):
    """`value`, described by `subject` and made of the named `parameters`, meets a condition."""

    value: Array
    condition: str
    subject: str
    parameters: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return bool(np.all(CONDITIONS[self.condition](self.value)))


class RowError(ParameterError):
    """A bad parameter value in one row. A reader of tables rewords it for its own rows."""

    broken: Array = True
    """All the rows that break the same rule, as a flat mask."""

    def __init__(
        self, values: dict[str, float], rule: str, row: int | tuple[int, ...] | None
    ) -> None:
        self.values, self.rule, self.row = values, rule, row
        listed = ", ".join(f"{name} = {value:.15g}" for name, value in values.items())
        place = "" if row is None else f" in row {row} (counting from 0)"
        super().__init__(f"{listed or 'The model is out of range'}{place}: {rule}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.values, self.rule, self.row)


def known_names(given: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The mapping under the parameters' Python names."""
    result = {}
    for spelling, value in given.items():
        name = python_name(str(spelling))
        if name not in names:
            advice = suggestion(name, names) or "This model has none."
            raise ParameterError(f"Unknown parameter '{spelling}'. {advice}")
        if name in result:
            raise ParameterError(f"The parameter '{name}' is given twice.")
        result[name] = value
    return result


class Values(NamedTuple):
    """Each parameter as a scalar, or as a flat array over the rows of `shape`."""

    flat: dict[str, Array]
    shape: tuple[int, ...]
    labels: Labels = ()
    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType({})
    """Those in which they were given."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Values":
        arrays = {}
        for name, value in given.items():
            if value is None:
                hint = " For infinity, write oo." * (name.lower() in ("inf", "infinity"))
                raise ParameterError(
                    f"The parameter '{name}' has no default, so it needs a value.{hint}"
                )
            try:
                arrays[name] = real_array(value)
            except TimesGiven:
                raise ParameterError(
                    f"The parameter '{name}' must be numbers, not {TIMES}"
                ) from None
            except (TypeError, ValueError, OverflowError):
                raise ParameterError(
                    f"The parameter '{name}' must be real numbers, not {value!r:.60}."
                ) from None
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            listed = ", ".join(
                f"{name} has {array.shape}" for name, array in arrays.items() if array.ndim
            )
            raise ParameterError(f"The parameters' shapes do not broadcast: {listed}.") from None
        flat = {
            name: array.flat[0] if array.size == 1 else np.broadcast_to(array, shape).flatten()
            for name, array in arrays.items()
        }
        shapes = {name: array.shape for name, array in arrays.items()}
        return cls(flat, shape, matched((), given), shapes)

    def check(self, rules: Iterable[Rule]) -> None:
        for rule in rules:
            holds = CONDITIONS[rule.condition]
            if np.size(rule.value) > _IN_CACHE:
                chunks = row_chunks(rule.value.size, 1, _IN_CACHE)
                if all(holds(rule.value[chunk]).all() for chunk in chunks):
                    continue
            broken = ~np.asarray(holds(rule.value))
            self.refuse(broken, f"{rule.subject} must be {rule.condition}", rule.parameters)

    def refuse(self, broken: Array, rule: str, names: Iterable[str] | None = None) -> None:
        if not some(broken) or 0 in self.shape:
            return
        first = int(np.argmax(broken))
        values = {name: self.flat[name] for name in (self.flat if names is None else names)}
        place = tuple(int(index) for index in np.unravel_index(first, self.shape))
        row = (
            None
            if np.size(broken) == 1 and np.prod(self.shape) > 1 or not place
            else place[0]
            if len(place) == 1
            else place
        )
        error = RowError(
            {name: float(v[first] if v.ndim else v) for name, v in values.items()}, rule, row
        )
        error.broken = broken
        raise error
