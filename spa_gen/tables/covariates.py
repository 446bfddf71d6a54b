"""A table's columns as a fit's covariates, and as its marks of censoring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.tables.book import labels_in
from spa_gen.tables.table import Table

MOST_LEVELS = 200
_MARKS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}


@dataclass(frozen=True)
class Covariates:
    """A matrix with named columns, which a fit takes as it would a DataFrame."""

    columns: list[str]
    matrix: np.ndarray

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self.matrix


def covariates_from(
    table: Table, columns: Sequence[int], numbers: Mapping[int, np.ndarray], rows: int
) -> Covariates:
    """After an intercept. A column with no `numbers` gives indicators, but for its first label."""
    names, lines = ["intercept"], [np.ones(rows)]
    for column in columns:
        header = table.headers[column]
        if column in numbers:
            names.append(header)
            lines.append(numbers[column])
            continue
        index_of: dict[str, int] = {}
        codes = np.array(
            [
                index_of.setdefault(each, len(index_of))
                for each in labels_in(table, column, "A covariate")
            ]
        )
        if len(index_of) > MOST_LEVELS:
            cause = f"it has {len(index_of):,} labels, and a covariate may have {MOST_LEVELS}."
            raise table.error(cause, column=column)
        names += [f"{header}={label}" for label in index_of][1:]
        lines += [1.0 * (codes == index) for index in range(1, len(index_of))]
    return Covariates(names, np.transpose(lines))


def marks_in(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """Of a column of 1 and 0, true and false, or yes and no."""
    labels = labels_in(table, column, "--censored")
    for row, label in zip(rows, labels, strict=True):
        if label.lower() not in _MARKS:
            raise table.error(
                f"{label!r:.60} is not 1 or 0, true or false, or yes or no.", row, column
            )
    return np.array([_MARKS[label.lower()] for label in labels])
