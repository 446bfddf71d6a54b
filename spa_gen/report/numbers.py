"""Exact values with their warnings, and one format for each column of them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.reporting import counting_warnings

_DIGITS, _FEWEST_DIGITS = 6, 3
"""For a column's largest number, and for its smallest. The loosest default tolerance gives six."""
_MOST_DECIMALS, _LARGEST = 8, 1e15
MISSED = "Marked values missed their tolerance, and may be off by the amount that follows ±."


class Value(NamedTuple):
    """A number. One that drew a warning has that, and its error if that is known."""

    number: float
    warning: str = ""
    error: float | None = None


def evaluated(function: Callable[..., Any], *points: Any) -> list[Value]:
    """An exact call at the points, or for each row. Those that may be off in a digit are marked."""
    with counting_warnings() as complaints:
        numbers, errors = function(*points, full_output=True)
    return marked(numbers, errors, 10.0**-_DIGITS if complaints else None)


def marked(numbers: Any, errors: Any, rtol: float | None) -> list[Value]:
    """With no `rtol`, all of them are sound."""
    return [
        Value(number)
        if rtol is None or error <= rtol * abs(number)
        else Value(number, MISSED, error)
        for number, error in zip(np.ravel(numbers).tolist(), np.ravel(errors).tolist(), strict=True)
    ]


def format_for(numbers: Iterable[float]) -> Callable[[float], str]:
    """The same decimals for all of these numbers, or else an exponent for all."""
    sizes = np.array([abs(number) for number in numbers if number and np.isfinite(number)])
    style = ",.0f"
    if sizes.size:
        largest, smallest = np.floor(np.log10([sizes.max(), sizes.min()])).astype(int) + 1
        for_smallest = min(_FEWEST_DIGITS - smallest, _DIGITS + 1 - largest)
        decimals = max(_DIGITS - 1 - largest, for_smallest, 0)
        if sizes.max() >= _LARGEST or decimals > _MOST_DECIMALS:
            style = f".{_DIGITS - 2}e"
        elif not np.allclose(sizes, np.rint(sizes), rtol=1e-9, atol=0):
            style = f",.{decimals}f"

    def text(number: float) -> str:
        if np.isfinite(number):
            return format(number, f"z{style}")
        return "undefined" if np.isnan(number) else "infinite" if number > 0 else "minus infinity"

    return text


def number_text(number: float) -> str:
    """For a number that stands alone, and so needs no trailing zeros."""
    text = format_for([number])(number)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def level_texts(levels: Sequence[float]) -> list[str]:
    """As percentages, with the fewest decimals that show all of them in full."""
    percents = 100 * np.array(levels)
    enough = (d for d in range(13) if np.allclose(100 - percents.round(d), 100 - percents, 2e-3, 0))
    decimals = next(enough, 13)
    return [f"{each:.{decimals}f}%" for each in percents]
