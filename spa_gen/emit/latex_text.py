"""Users' text and names in LaTeX, where they must stay text."""

import re
import unicodedata

from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from spa_gen.names import plain_name

_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "[": "{[}",
    "]": "{]}",
    "€": "EUR",
    "£": r"\pounds{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ł": r"\l{}",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
    "×": r"\ensuremath{\times}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _greek(name: str) -> str | None:
    if name in tex_greek_dictionary:
        return tex_greek_dictionary[name]
    return f"\\{name}" if name in greek_letters_set else None


def escaped(text: str) -> str:
    """Text that pdflatex sets with its base fonts. A letter they lack shows as its code point."""

    def character(c: str) -> str:
        base, *marks = unicodedata.normalize("NFD", c)
        if c in _ESCAPES or c.isspace() or c.isascii():
            return _ESCAPES.get(c, c if c.isprintable() and c.isascii() else " ")
        if greek := _greek(plain_name(c)):
            return rf"\ensuremath{{{greek}}}"
        if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
        return f"(U+{ord(c):04X})"

    # A long unbroken word could otherwise run off the page.
    words = re.findall(r"\s+|\S{1,40}", unicodedata.normalize("NFC", text))
    return "".join(
        "".join(map(character, word)) + r"\allowbreak{}" * (len(word) == 40) for word in words
    )


def symbol_latex(name: str) -> str:
    """`alpha1` and `p_0` take subscripts; a longer name such as `mean_claim` is set whole."""

    def word(text: str) -> str:
        if not text.isascii():
            return rf"\textit{{{escaped(text)}}}"
        return _greek(text) or (
            text if len(text) == 1 or text[0].isdigit() else rf"\mathit{{{escaped(text)}}}"
        )

    head, tail = re.fullmatch(r"([^_0-9]*)_?(.*)", name).groups()  # type: ignore[union-attr]
    if tail and (len(head) == 1 or _greek(head) or tail.isdigit()):
        return f"{word(head)}_{{{word(tail) if not tail[0].isdigit() else escaped(tail)}}}"
    return word(name)
