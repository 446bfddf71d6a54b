"""Laying Python source out within a line width."""

from __future__ import annotations

import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

WIDTH = 100
_PROSE_WIDTH = 84
_INDENT = "    "
_SHORT_ITEM = re.compile(r"[-*/]*[\w.]*(: [\w.]+)?")
"""A bare name, or one with its type."""


class Group(NamedTuple):
    """Items in brackets. Short ones fill their lines, and any others take one each."""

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
    if isinstance(code, Group):
        return code._replace(opening=prefix + code.opening)
    return prefix + _flat(code)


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
        if all(isinstance(item, str) and _SHORT_ITEM.fullmatch(item) for item in code.items):
            body = _filled(body, inner)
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


def _filled(items: list[str], margin: str) -> list[str]:
    result = items[:1]
    for item in items[1:]:
        if len(joined := f"{result[-1]} {item.removeprefix(margin)}") <= WIDTH:
            result[-1] = joined
        else:
            result.append(item)
    return result


def function(
    name: str, parameters: Iterable[str], returns: str, body: list[str], about: str = ""
) -> str:
    head = lines(Group(f"def {name}(", list(parameters)), after=f" -> {returns}:")
    text = textwrap.wrap(f'"""{about}"""', WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    return "\n".join([*head, *(text if about else []), *body])


def docstring_lines(text: str, indent: str = "") -> list[str]:
    """Any text, wrapped and made inert for a docstring."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    result = []
    for paragraph in printable.split("\n"):
        room = _PROSE_WIDTH // 2 if any(map(_is_wide, paragraph)) else _PROSE_WIDTH
        for line in textwrap.wrap(paragraph, room) or [""]:
            inert = line.replace("\\", "\\\\").replace('"', '\\"')
            result.append((indent + inert).rstrip())
    return result


def _is_wide(character: str) -> bool:
    """Whether it takes two columns, on the screen or once it is escaped."""
    return character in '\\"' or unicodedata.east_asian_width(character) in "WF"
