"""What `--compute` asks for, and its value for a distribution."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from spa_gen.progress import task
from spa_gen.runtime.numerics.reporting import counting_warnings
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

    @property
    def takes_method(self) -> bool:
        return self.function in _WITH_METHOD

    @property
    def takes_probability(self) -> bool:
        return self.function in _OF_LEVEL

    def headers(self, options: Mapping[str, Any]) -> list[str]:
        header = f"{self.function}({self.argument})" if self.argument else self.function
        headers = (
            [f"{header} low", f"{header} high"] if self.function in _WITH_TWO_ENDS else [header]
        )
        if self.takes_method and options.get("full_output"):
            return headers + [f"{header} error" for header in headers]
        return headers

    def of(
        self, distribution: Any, options: Mapping[str, Any], numbers: Numbers, rows: int
    ) -> Computed:
        """One array of `rows` values for each of `headers`."""
        at = self.number if self.column is None else numbers[self.column]
        arguments = [each for each in (at, self.given) if each is not None]
        function = getattr(distribution, self.function)
        with counting_warnings() as poor, task(self.headers({})[0]):
            own = options_for(self.function, options) if self.takes_method else {}
            result = function(*arguments, **own)
        columns = np.reshape(result, (len(self.headers(options)), -1)).astype(float)
        copies = rows // columns.shape[1]  # Rows that are all alike are computed once.
        return Computed(
            list(np.repeat(columns, copies, axis=1)),
            Counter({complaint: count * copies for complaint, count in poor.items()}),
        )


def joined(parts: Sequence[Computed]) -> Computed:
    values = [column for part in parts for column in part.values]
    return Computed(values, sum((part.poor for part in parts), Counter()))
