"""What `--compute` asks for, and its value for a distribution."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.functions import (
    OF_AMOUNT,
    OF_FUNCTION,
    OF_ORDER,
    OF_PROBABILITY,
    SUMMARIES,
    WITH_METHOD,
    options_for,
    require_probability,
)
from spa_gen.names import plain_name
from spa_gen.progress import task
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.sensitivities.parameters import parameters_of
from spa_gen.tables.numeric.reader import Numbers

CONTRIBUTIONS = "contributions"
_OF_LEVEL = (*OF_PROBABILITY, CONTRIBUTIONS)
FUNCTIONS = (*_OF_LEVEL, *OF_AMOUNT, *OF_FUNCTION, *OF_ORDER, *SUMMARIES)
_WITH_METHOD = (*WITH_METHOD, CONTRIBUTIONS)
_WITH_TWO_ENDS = ("interval", "support")


class Computed(NamedTuple):
    """Columns of results, and how many values deserve each complaint."""

    values: list[np.ndarray]
    poor: Counter[str]


@dataclass(frozen=True)
class Measure:
    """A function with its argument as typed, which stands for a number or for a column."""

    function: str
    argument: str = ""
    number: float | None = None
    column: int | None = None
    given: Any = None
    """The function or the distortion, if the argument stands for one."""
    wrt: tuple[str, ...] = ()
    """The parameters in which its derivatives are wanted too."""

    def __post_init__(self) -> None:
        name = self.function
        if name in SUMMARIES and self.argument:
            raise MethodError(f"{name} takes no value: write --compute {name}.")
        if name not in SUMMARIES and not self.argument:
            raise MethodError(f"{name} needs a value or a column: write --compute {name}:VALUE.")
        if name in _OF_LEVEL and self.number is not None:
            require_probability(name, self.number)
        if name in (*OF_ORDER, CONTRIBUTIONS) and self.column is not None:
            raise MethodError(f"{name} takes one number for all rows, not a column.")
        if self.wrt and name == "support":
            raise MethodError("support has no derivatives, and so cannot go with --sensitivities.")

    @property
    def takes_method(self) -> bool:
        return self.function in _WITH_METHOD

    @property
    def takes_probability(self) -> bool:
        return self.function in _OF_LEVEL

    def headers(self, options: Mapping[str, Any]) -> list[str]:
        header = f"{self.function}({self.argument})" if self.argument else self.function
        ends = [f"{header} low", f"{header} high"] if self.function in _WITH_TWO_ENDS else [header]
        has_errors = self.takes_method and options.get("full_output")
        errors = [f"{each} error" for each in ends if has_errors]
        moved = [f"tvar({self.argument})"] if self.function == CONTRIBUTIONS else ends
        return (
            ends
            + errors
            + [f"d {each}/d {plain_name(name)}" for name in self.wrt for each in moved]
        )

    def of(
        self, distribution: Any, options: Mapping[str, Any], numbers: Numbers, rows: int
    ) -> Computed:
        """One array of `rows` values for each of `headers`."""
        at = self.number if self.column is None else numbers[self.column]
        arguments = [each for each in (at, self.given) if each is not None]
        function, plain = getattr(distribution, self.function), replace(self, wrt=())
        with counting_warnings() as poor, task(self.headers({})[0]):
            own = options_for(self.function, options) if self.takes_method else {}
            columns = np.reshape(function(*arguments, **own), (len(plain.headers(options)), -1))
            if self.wrt:
                slopes = self._derivatives(distribution, arguments, own, columns.shape[1])
                columns = np.concatenate([columns, *slopes])
        copies = rows // columns.shape[1]  # Rows that are all alike are computed once.
        return Computed(
            list(np.repeat(columns.astype(float), copies, axis=1)),
            Counter({complaint: count * copies for complaint, count in poor.items()}),
        )

    def _derivatives(
        self, distribution: Any, arguments: list[Any], options: dict[str, Any], count: int
    ) -> Iterator[np.ndarray]:
        """A total's are for a like change in all its rows. Beside shares, each row has its own."""
        is_by_row, ends = self.function == CONTRIBUTIONS, 1 + (self.function in _WITH_TWO_ENDS)
        options = options | {"full_output": False}
        found = distribution.sensitivities(
            "tvar" if is_by_row else self.function, *arguments, **options
        )
        for parameter in parameters_of(distribution, self.wrt):
            lines = np.reshape(found.get(parameter.name, [np.nan] * ends), (ends, -1))
            if parameter.has_each_row and not is_by_row:
                lines = np.array([np.bincount(parameter.owners, line, count) for line in lines])
            elif is_by_row and not parameter.has_each_row and lines.size > 1:
                lines = lines[:, parameter.owners]
            yield np.broadcast_to(lines, (ends, count))


def joined(parts: Sequence[Computed]) -> Computed:
    values = [column for part in parts for column in part.values]
    return Computed(values, sum((part.poor for part in parts), Counter()))
