"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

MARKS = {".": "a decimal point", ",": "a decimal comma"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2013\xa0\u2009\u202f\u2019", "--   '")
_CURRENCY = "[$€£¥₹]"
_INFINITE = re.compile(r"\+?(inf|infinity|oo|∞)", re.IGNORECASE)


def _pattern(mark: str) -> re.Pattern[str]:
    separators = ", '" if mark == "." else ". '"
    thousands = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(
        rf"(?P<sign>[-+]?)(?:{_CURRENCY} ?)?(?=[{mark}]?\d)"
        rf"(?:(?P<grouped>{thousands}{lakhs})(?![eE])|(?P<whole>\d*))(?:[{mark}](?P<fraction>\d*))?"
        rf"(?:(?P<exponent>[eE][-+]?\d+)| ?(?P<percent>%)| ?{_CURRENCY})?",
        re.ASCII,
    )


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
_PLAIN = {mark: re.compile(rf"[-+0-9eE \n{mark}]*") for mark in ("", *MARKS)}


def number_in(text: str, mark: str) -> float | None:
    """The number that `text` is under a decimal mark, or None."""
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()
    if not (match := _PATTERNS[mark].fullmatch(text)):
        return np.inf if _INFINITE.fullmatch(text) else None
    parts = match.groupdict("")
    whole = parts["whole"] or parts["grouped"].replace(parts["separator"] or ",", "")
    exponent = "e-2" if parts["percent"] else parts["exponent"]
    return float(f"{parts['sign']}{whole}.{parts['fraction']}{exponent}")


def marks_that_fit(text: str) -> list[str]:
    return [mark for mark in MARKS if number_in(text, mark) is not None]


def plain_numbers(cells: Sequence[Any], mark: str) -> np.ndarray | None:
    """The quick way, for cells that are all numbers, or all text with at most this mark in it."""
    kinds = set(map(type, cells))
    if kinds == {str} and _PLAIN[mark].fullmatch("\n".join(cells)):
        cells = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
    elif not kinds <= {int, float}:
        return None
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except (ValueError, OverflowError):
        return None
