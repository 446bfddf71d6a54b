"""The derivation as plain text."""

import re
import textwrap
from typing import Any

from spa_gen.declare.text import formula_text
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.appendix import Bound, Equation, Note, sections


def derivation_text(formulas: Formulas) -> str:
    description = "".join(c if c.isprintable() else " " for c in formulas.spec.description)
    blocks = [description] * bool(description) + [f"Model\n{_indented(repr(formulas.model))}"]
    blocks += [
        "\n".join([title, *(_indented(_row(row)) for row in rows)])
        for title, rows in sections(formulas)
    ]
    return "\n\n".join(blocks) + "\n"


def _indented(text: str) -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent="  ",
        subsequent_indent="      ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _row(row: Any) -> str:
    if isinstance(row, Equation):
        return f"{row.left.text} = {formula_text(row.right)}"
    if isinstance(row, Bound):
        return f"{formula_text(row.quantity)} {row.relation} {formula_text(row.limit)}"
    return row.text if isinstance(row, Note) else re.sub(r"\$|\\var|\\", "", row)
