"""Exact values with their warnings, and one format for each column of them."""

from collections.abc import Callable, Iterable, Sequence
from inspect import ismethod
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.scenarios.scheme import TOLERANCE, is_from_scenarios

_DIGITS, _FEWEST_DIGITS = 6, 3
"""For a column's largest number, and for its smallest. The loosest default tolerance gives six."""
_MOST_DECIMALS, _LARGEST = 8, 1e15
MISSED = "Marked values missed their tolerance, and may be off by the amount that follows ±."


class Value(NamedTuple):
    """A number. One that drew a warning has that, and its error if that is known.

    The `blur` is the error of a sound one, which limits the digits that are shown.
    """

    number: float
    warning: str = ""
    error: float | None = None
    blur: float = 0.0

    def over(self, divisor: float) -> "Value":
        error = None if self.error is None else self.error / abs(divisor)
        return Value(self.number / divisor, self.warning, error, self.blur / abs(divisor))


def combined(values: Sequence[Value], signs: Sequence[float] = ()) -> Value:
    """Their sum, or with `signs` a difference. Errors add up."""
    pairs = zip(values, signs or [1] * len(values), strict=True)
    number, blur = sum(sign * each.number for each, sign in pairs), sum(v.blur for v in values)
    if any(each.warning for each in values):
        return Value(number, MISSED, blur + sum(each.error or 0 for each in values))
    return Value(number, blur=blur)


def evaluated(function: Callable[..., Any], *points: Any, **options: Any) -> list[Value]:
    """An exact call at the points, or for each row. Those that may be off in a digit are marked."""
    with counting_warnings() as complaints:
        numbers, errors = function(*points, full_output=True, **options)
    is_sampled = ismethod(function) and is_from_scenarios(function.__self__)
    rtol = TOLERANCE if is_sampled else 10.0**-_DIGITS
    return marked(numbers, errors, rtol if complaints else None)


def marked(numbers: Any, errors: Any, rtol: float | None) -> list[Value]:
    """With no `rtol`, all of them are sound."""
    return [
        Value(number, blur=np.nan_to_num(error, posinf=0))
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


def texts_of(values: Sequence[Value], text: Callable[[float], str] | None = None) -> list[str]:
    """In one format, and rounded alike to what their errors support. Small ones keep two digits."""
    text = text or format_for(each.number for each in values)
    common = max((_last_place(each.blur) for each in values), default=-np.inf)

    def shown(number: float, blur: float) -> str:
        plain = text(number)
        if not (number and np.isfinite(number)) or "e" in plain:
            return plain
        place = max(_last_place(blur), min(common, np.floor(np.log10(abs(number))) - 1))
        if place <= -len(plain.partition(".")[2]):
            return plain
        return f"{round(number, -int(place)):z,.{max(-int(place), 0)}f}"

    return [shown(each.number, each.blur) for each in values]


def _last_place(error: float) -> float:
    """The power of ten of the last digit to show, which is then off by 2 at most."""
    return np.ceil(np.log10(error / 2)) if error > 0 else -np.inf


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
