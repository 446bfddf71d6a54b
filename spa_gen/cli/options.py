"""Options and values that several commands share."""

from collections.abc import Iterable
from typing import Any

import click

from spa_gen.errors import ParameterError, SpecError
from spa_gen.names import python_name

set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter."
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
    help="An option of the method, such as order=2 or rtol=1e-6.",
)


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    result = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if python_name(name) in result:
            raise ValueError(f"{flag} gives '{name}' twice.")
        result[python_name(name)] = value
    return result


def number_from(text: str, role: str = "A value") -> float:
    """A decimal, or a formula of numbers such as 1/3."""
    try:
        return float(text)
    except ValueError:
        from spa_gen.declare.language import evaluate_text

        try:
            return float(evaluate_text(text))
        except (SpecError, TypeError):
            raise ParameterError(
                f"{role} must be a number with a decimal point, not {text!r:.60}."
            ) from None


def numbers_from(texts: Iterable[str], flag: str = "--set") -> dict[str, float]:
    return {
        name: number_from(value, f"The value of '{name}'")
        for name, value in assignments(texts, flag).items()
    }


def method_options(method: str | None, extras: Iterable[str]) -> dict[str, Any]:
    def typed(text: str) -> Any:
        for convert in (int, float):
            try:
                return convert(text)
            except ValueError:
                continue
        return {"true": True, "false": False}.get(text.lower(), text)

    options = {name: typed(value) for name, value in assignments(extras, "--option").items()}
    return options | ({"method": method} if method else {})


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in rows
    )
