"""The errors and the warnings that users catch."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class SpecError(ValueError):
    """A bad model or spec."""


class ParameterError(ValueError):
    """A missing, unknown or out-of-range parameter."""


class MethodError(ValueError):
    """An unknown method or option, or one that cannot apply."""


class AccuracyWarning(UserWarning):
    """The tolerance was not met, or an approximation is known to be poor here.

    `where` marks the values that it is about, in the shape of the result. It is one True for a
    warning about the whole call.
    """

    def __init__(self, message: str, where: Any = True) -> None:
        super().__init__(message)
        self.where = where


class SpecNote(UserWarning):
    """A valid spec or table may not mean what its author thinks."""


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    is_short = 0 < len(by_lower_case) <= 80
    return f"Choose from: {', '.join(by_lower_case.values())}." if is_short else ""
