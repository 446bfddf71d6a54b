"""The names that a spec's author chose, which its documents keep."""

import re
from typing import Any, NamedTuple

from sympy import Expr, Symbol

from spa_gen.declare.model import Model
from spa_gen.errors import SpecError
from spa_gen.names import GREEK_NAMES, plain_name

_SYMBOL = re.compile(r"([A-Za-z]+?)(?:_?([0-9]{1,8})|_([A-Za-z0-9]{1,12}))?")


class Notation(NamedTuple):
    """A spec's model as it is displayed: its parts have labels, and its formulas names."""

    declared: Model
    """The same model as the compiler takes it."""
    model: Model
    formulas: dict[Symbol, Expr]
    """What those names stand for, each after any that it uses."""
    symbols: dict[str, str]
    """How LaTeX shows a name, such as `mu_X`."""


def checked_symbol(given: Any) -> str:
    """An entry of [symbols], in one spelling."""
    parts = _SYMBOL.fullmatch(plain_name(given.strip())) if isinstance(given, str) else None
    if not parts or len(parts[1]) > 1 and parts[1] not in GREEK_NAMES:
        raise SpecError(
            f"{given!r:.40} is no symbol. Give a letter or a Greek name, with a subscript if you "
            'like, as in "mu_X". LaTeX itself is not taken.'
        )
    return "_".join(filter(None, parts.groups()))
