"""Users' text and names in LaTeX, where they must stay text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count

from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from spa_gen.names import plain_name

_LONGEST_NAME = 24
_LONGEST_WORD = 30
_LONGEST_SPELT_OUT = 6
_RESERVED = re.compile(r"[eKMNSXYZ]|Phi|Gamma|(kappa|[NTUX])_?\d+")
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\textasciigrave{}",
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
    "Ł": r"\L{}",
    "œ": r"\oe{}",
    "°": r"\ensuremath{^\circ}",
    "…": r"\dots{}",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
}
_SIGNS = {"×": "times", "±": "pm", "∓": "mp", "÷": "div", "·": "cdot", "≈": "approx", "≠": "ne"}
_SIGNS |= {"∞": "infty", "√": "surd", "→": "to", "∑": "sum"}
_ESCAPES |= {sign: rf"\ensuremath{{\{name}}}" for sign, name in _SIGNS.items()}
_ESCAPES |= {sign: rf"\textsuperscript{{{digit}}}" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_ESCAPES |= {sign: rf"\textsubscript{{{digit}}}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_ESCAPES |= {"½": "1/2", "¼": "1/4", "¾": "3/4", "§": r"\S{}", "Œ": r"\OE{}", "ı": r"\i{}"}
_ESCAPES |= {"¥": r"\textyen{}", "©": r"\copyright{}", "‰": r"\textperthousand{}"}
_ESCAPES |= {"¿": "?`", "¡": "!`", "−": r"\ensuremath{-}", "′": "'"}
_IN_T1 = {"ð": "dh", "Ð": "DH", "þ": "th", "Þ": "TH", "đ": "dj", "Đ": "DJ", "ŋ": "ng"}
_IN_T1 |= {"«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase"}
"""The default font encoding lacks these, and the ogonek."""
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdcck",
        strict=True,
    )
)


def _greek(name: str) -> str | None:
    if name in tex_greek_dictionary:
        return tex_greek_dictionary[name]
    return f"\\{name}" if name in greek_letters_set else None


def _character(c: str) -> str | None:
    """None for a character that pdflatex's base fonts lack."""
    if c in _ESCAPES:
        return _ESCAPES[c]
    if c.isascii() or c.isspace():
        return c if c.isprintable() and c.isascii() else " "
    base, *marks = list(unicodedata.normalize("NFD", c))
    if greek := _greek(plain_name(base)):
        return rf"\ensuremath{{{greek}}}"
    if c in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont\{_IN_T1[c]}}}"
    if not (base.isascii() and base.isalpha() and set(marks) <= _ACCENTS.keys()):
        return None
    for mark in marks:
        base = rf"\{_ACCENTS[mark]}{{{base}}}"
    return rf"{{\fontencoding{{T1}}\selectfont{base}}}" if "\u0328" in marks else base


def is_settable(name: str) -> bool:
    return len(name) <= _LONGEST_NAME and all(map(_character, name))


def upright(name: str) -> str:
    """A name in roman type, in maths. It is empty for one that cannot be set."""
    return _in_maths(name, "mathrm") if is_settable(name) else ""


def _in_maths(name: str, font: str) -> str:
    """Accented letters stay as they are, for browsers. `for_pdflatex` spells them out."""
    if name.isascii():
        return rf"\{font}{{{name}}}".replace("_", r"\_")
    return r"\_".join(rf"\text{{{word}}}" for word in name.split("_"))


def for_pdflatex(latex: str) -> str:
    return "".join(c if c.isascii() else _character(c) or "?" for c in latex)


def _stand_in(text: str) -> str:
    """For what cannot be set: a word's code points, or the script of a passage."""
    if len(text) <= _LONGEST_SPELT_OUT:
        return "{[}" + " ".join(f"U+{ord(c):04X}" for c in text) + "]"
    script = unicodedata.name(text[0], "other").split()[0]
    return f"{{[}}{script if script == 'CJK' else script.title()} text]"


def escaped(text: str) -> str:
    """Text that pdflatex sets as it stands, with its base fonts."""
    text = unicodedata.normalize("NFC", text)
    missing = re.escape("".join(sorted({c for c in text if _character(c) is None})))
    passage = rf"[{missing}](?:[\s,.{missing}]*[{missing}])?" if missing else "(?!)"
    pieces = []
    # A long unbroken word could otherwise run off the page.
    for absent, word in re.findall(rf"({passage})|(\s|[^\s{missing}]{{1,{_LONGEST_WORD}}})", text):
        pieces.append(_stand_in(absent) if absent else "".join(_character(c) or "" for c in word))
        if len(word) == _LONGEST_WORD:
            pieces.append("\\allowbreak%\n")
    return "".join(pieces)


def sentence_as_maths(sentence: str) -> str:
    """One of the appendix's own sentences, for a place that takes only maths."""
    pieces = enumerate(sentence.split("$"))
    return "".join(piece if n % 2 else rf"\text{{{piece}}}" for n, piece in pieces if piece)


def symbol_latex(name: str) -> str:
    """`alpha1` and `p_0` take subscripts; a longer name such as `mean_claim` is set whole."""

    def word(text: str) -> str:
        if text.isascii() and (len(text) == 1 or text.isdigit()):
            return text
        return _greek(text) or _in_maths(text, "mathit")

    parts = re.fullmatch(r"([A-Za-z]+?)(?:_?(\d+)|_([A-Za-z0-9]+))", name)
    if parts and (parts[2] or len(parts[1]) == 1 or _greek(parts[1])):
        return f"{word(parts[1])}_{{{word(parts[2] or parts[3])}}}"
    return word(name)


def parameter_names(
    names: Sequence[str], symbols: Mapping[str, str]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Each parameter's LaTeX, and (LaTeX, name) for those that are not shown by their name.

    Those have one of the user's `symbols`, or are too long or too foreign to be set. A name that
    would look like another, or like a symbol of the appendix, is spelt in sans serif.
    """
    usual = {name: symbol_latex(symbols.get(name, name)) for name in names}
    uses = Counter(usual.values())
    free = (alias for n in count(1) if (alias := f"c_{{{n}}}") not in uses)
    latex, aliases = {}, []
    for name in names:
        if name in symbols or not is_settable(name):
            latex[name] = usual[name] if name in symbols else next(free)
            aliases.append((latex[name], name))
        elif uses[usual[name]] > 1 or _RESERVED.fullmatch(name):
            latex[name] = _in_maths(name, "mathsf")
        else:
            latex[name] = usual[name]
    return latex, aliases
