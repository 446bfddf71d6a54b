"""Options and values that several commands share."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import click

from spa_gen.declare.callables import TypedFunction
from spa_gen.declare.language import evaluate_text
from spa_gen.errors import ParameterError, SpecError
from spa_gen.functions import level_of
from spa_gen.names import python_name

RETURN_PERIOD = re.compile(r"\s*1[ -]*in[ -]*(\d.*?)\s*", re.IGNORECASE)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?:([,'’\s])\d{3}(?:\1\d{3})*(?:\.\d*)?|(?:\.\d{3}){2,}|(?:,\d\d)+,\d{3})"
)
"""Thousands that can be nothing else: 10,000 and 10 000, 1.000.000, and lakhs."""

set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter."
)
largest_option = click.option(
    "--largest", is_flag=True, help="Take the largest single claim, in place of the total."
)
sensitivities_option = click.option(
    "--sensitivities", is_flag=True, help="Add a column for the derivative in each parameter."
)
method_option = click.option(
    "--method",
    metavar="NAME",
    help="exact (the default), saddlepoint, normal, translated_gamma, normal_power or simulation.",
)
extra_option = click.option(
    "--option",
    "extras",
    multiple=True,
    metavar="NAME=VALUE",
    help="An option of the method or the function, such as rtol=1e-6 or parameter=0.4.",
)


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    result: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if python_name(name) in result:
            raise ValueError(f"{flag} gives '{name}' twice.")
        result[python_name(name)] = value
    return result


def number_from(text: str, role: str = "A value") -> float:
    """A decimal, a percentage, or a formula of numbers such as 1/3."""
    if text.endswith("%"):
        with suppress(ArithmeticError):  # In decimal, so that 99.9% is the same float as 0.999.
            return float(Decimal(text[:-1]) / 100)
    try:
        return float(text)
    except ValueError:
        try:
            return float(evaluate_text(text))
        except (SpecError, TypeError):
            raise ParameterError(
                f"{role} must be a number with a decimal point, not {text!r:.60}."
            ) from None


def argument_from(function: str, text: str, role: str = "A value") -> float:
    """A number, or for a function of a level also a return period, such as "1 in 200"."""
    found = RETURN_PERIOD.fullmatch(text)
    if not found or function not in ("ppf", "tvar", "contributions", "isf"):
        return number_from(text, role)
    if (period := _period_from(found[1])) < 1:
        raise ParameterError(f"A return period must be at least 1, and '{text}' is not.")
    return 1 / period if function == "isf" else level_of(period)


def _period_from(text: str) -> float:
    if _GROUPED.fullmatch(text):
        return float(re.sub(r"\D" if text.count(".") > 1 else r"[^\d.]", "", text))
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ParameterError(
            f"'1 in {text}' is ambiguous. Write '1 in {text.replace('.', '')}' if the point "
            f"separates thousands, and '1 in {text}0' if it is a decimal point."
        )
    if not re.fullmatch(r"\d+\.?\d*(?:[eE]\+?\d+)?", text):
        raise ParameterError(
            f"'1 in {text:.60}' is ambiguous, or no return period. Write it as '1 in 2500', or "
            "with a decimal point, as '1 in 2.5'."
        )
    return float(text)


def numbers_from(texts: Iterable[str], flag: str = "--set") -> dict[str, float]:
    return {
        name: number_from(value, f"The value of '{name}'")
        for name, value in assignments(texts, flag).items()
    }


def method_options(method: str | None, extras: Iterable[str]) -> dict[str, Any]:
    options = {
        name: _OWN_READERS.get(name, _typed)(value)
        for name, value in assignments(extras, "--option").items()
    }
    return options | ({"method": method} if method else {})


def function_from(function: str, text: str) -> Any:
    """What `expect` or `price` takes first: a formula of x, or a distortion's name or formula."""
    if function == "expect":
        return TypedFunction(text, "x")
    return text if text.isidentifier() and text != "s" else TypedFunction(text, "s")


def _list_from(text: str) -> list[float]:
    entries = text.removeprefix("[").removesuffix("]").split(",")
    return [number_from(each, "Each of rates") for each in entries if each.strip()]


_OWN_READERS: dict[str, Callable[[str], Any]] = {"rates": _list_from} | {
    name: partial(number_from, role=name) for name in ("lb", "ub", "parameter", "deductible")
}


def _typed(text: str) -> Any:
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in rows
    )
