"""Laying Python source out within a line width."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

WIDTH = 100
_INDENT = "    "


class Group(NamedTuple):
    """Items in brackets: on one line if they fit, and else one to a line."""

    opening: str
    items: list[Code]
    closing: str = ")"


class Text(NamedTuple):
    """A string literal."""

    content: str


Code = str | Group | Text


def call(name: str, /, *positional: Code, **named: Code | None) -> Group:
    keywords = [prefixed(f"{key}=", value) for key, value in named.items() if value is not None]
    return Group(f"{name}(", [*positional, *keywords])


def tuple_of(items: Iterable[Code]) -> Group:
    listed = list(items)
    return Group("(", listed, ",)" if len(listed) == 1 else ")")


def prefixed(prefix: str, code: Code) -> Code:
    return (
        code._replace(opening=prefix + code.opening)
        if isinstance(code, Group)
        else prefix + _flat(code)
    )


def _flat(code: Code) -> str:
    if isinstance(code, Group):
        return code.opening + ", ".join(map(_flat, code.items)) + code.closing
    return json.dumps(code.content) if isinstance(code, Text) else code


def lines(code: Code, depth: int = 0, before: str = "", after: str = "") -> list[str]:
    margin, inner = _INDENT * depth, _INDENT * (depth + 1)
    if len(line := margin + before + _flat(code) + after) <= WIDTH:
        return [line]
    if isinstance(code, Group):
        body = [line for item in code.items for line in lines(item, depth + 1, after=",")]
        return [margin + before + code.opening, *body, margin + code.closing.lstrip(",") + after]
    if isinstance(code, Text):
        pieces = textwrap.wrap(code.content, 60, drop_whitespace=False)
        body = [inner + json.dumps(piece) for piece in pieces]
    else:
        keyword, equals, value = code.partition("=")
        if equals and keyword.isidentifier():
            before, code = before + keyword + equals, value
        body = textwrap.wrap(
            code,
            WIDTH,
            initial_indent=inner,
            subsequent_indent=inner,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return [f"{margin}{before}(", *body, f"{margin}){after}"]


def function(name: str, parameters: Iterable[str], returns: str, body: list[str]) -> str:
    return "\n".join(
        [*lines(Group(f"def {name}(", list(parameters)), after=f" -> {returns}:"), *body]
    )


def docstring_lines(text: str, indent: str = "") -> list[str]:
    """Any text, wrapped and made inert for a docstring."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    wrapped = (
        line for paragraph in printable.split("\n") for line in textwrap.wrap(paragraph, 84) or [""]
    )
    return [(indent + line.replace("\\", "\\\\").replace('"', '\\"')).rstrip() for line in wrapped]
