"""Numbers as people and spreadsheets write them.

A column has few shapes, such as `$9,999.99`. So each shape is parsed once, and the digits of all
its cells are then moved into the plain form that Arrow converts.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spa_gen.tables.arrow import Column, from_bytes, text_column, to_bytes, to_numpy
from spa_gen.tables.numeric.currencies import currency_of

MARKS = {".": "a decimal point", ",": "a decimal comma"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0xFFE5: ord("¥")}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2013\u2014\xa0\u2009\u202f\u2019", "---   '")
_STARTS_FULL_WIDTH = b"\xef\xbc"
_INFINITE = re.compile(r"\+?(inf|infinity|oo|∞)", re.IGNORECASE)
_UNIT = r"[^\d\s\-+(),.%']+\.?"
_DASH = re.compile(rf"(?P<before>{_UNIT})? *--? *(?P<after>{_UNIT})?")
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_DIGITS_AS_NINES = bytes.maketrans(b"012345678", b"999999999")


def _pattern(mark: str) -> re.Pattern[str]:
    separators = ", '" if mark == "." else ". '"
    thousands = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(
        rf"(?P<sign>[-+(]?) *+(?:(?P<before>{_UNIT}) *+(?P<inner>[-+(]?))?(?=[{mark}]?\d)"
        rf"(?:(?P<grouped>{thousands}{lakhs})(?![eE][-+\d])|(?P<whole>\d*))"
        rf"(?:[{mark}](?:--?|(?P<fraction>\d*)))?(?:(?P<exponent>[eE][-+]?\d+)| ?(?P<percent>%))?"
        rf"(?P<close>\)?) *+(?P<after>{_UNIT})?(?P<last>[-)]?)",
        re.ASCII,
    )


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


class Form(NamedTuple):
    """A number as `float` takes it, with the same digits in the same order, and its currency."""

    plain: str
    currency: str = ""
    is_dash: bool = False


@lru_cache(maxsize=4096)
def form_of(text: str, mark: str) -> Form | None:
    """None if the text is no number under that decimal mark."""
    text = text.translate(_TYPOGRAPHY).strip()
    if _INFINITE.fullmatch(text):
        return Form("inf")
    if not (match := _PATTERNS[mark].fullmatch(text) or _DASH.fullmatch(text)):
        return None
    parts = match.groupdict("")
    currencies = [currency_of(word) for word in (parts["before"], parts["after"]) if word]
    if not all(currencies):
        return None
    currency = "".join(currencies[-1:])
    if match.re is _DASH:
        return Form("0", currency, is_dash=True)
    sign = _SIGNS.get(parts["sign"] + parts["inner"] + parts["close"] + parts["last"])
    if sign is None or currency and parts["percent"]:
        return None
    whole = parts["whole"] or parts["grouped"].replace(parts["separator"] or ",", "")
    fraction = parts["fraction"] and f".{parts['fraction']}"
    exponent = "e-2" if parts["percent"] else parts["exponent"]
    return Form(f"{sign}{whole}{fraction}{exponent}", currency)


def number_in(text: str, mark: str) -> float | None:
    form = form_of(text, mark)
    return None if form is None else float(form.plain)


def marks_that_fit(text: str) -> list[str]:
    return [mark for mark in MARKS if form_of(text, mark)]


def is_ambiguous(text: str) -> bool:
    """Whether it is one number with a decimal point, and another with a decimal comma."""
    point, comma = (form_of(text, mark) for mark in MARKS)
    return bool(point and comma and point != comma)


def has_marks(texts: Column) -> bool:
    data = to_bytes(texts)[0]
    return any(each in data for each in (b".", b",", _STARTS_FULL_WIDTH))


class Shapes:
    """A column's texts, grouped by what they look like with every digit but a leading 0 as a 9."""

    def __init__(self, texts: Column) -> None:
        data, offsets = to_bytes(texts)
        if _STARTS_FULL_WIDTH in data:
            narrow = ((text or "").translate(_FULL_WIDTH) for text in texts.to_pylist())
            data, offsets = to_bytes(text_column(narrow))
        self._bytes, self._starts = np.frombuffer(data, np.uint8), offsets[:-1]
        shapes = np.frombuffer(bytearray(data.translate(_DIGITS_AS_NINES)), np.uint8)
        may_lead = np.r_[True, shapes != ord("9")]
        may_lead[offsets] = True
        shapes[may_lead[:-1] & (self._bytes == ord("0"))] = ord("0")
        encoded = from_bytes(shapes, offsets).dictionary_encode()
        self.shapes: list[str] = encoded.dictionary.to_pylist()
        """In the order of their first cells."""
        self.codes = to_numpy(encoded.indices)

    def first(self, shape: str) -> int:
        return int(np.argmax(self.codes == self.shapes.index(shape)))

    def numbers(self, mark: str) -> np.ndarray:
        """NaN for a text that is none."""
        values, order = np.full(self.codes.size, np.nan), np.argsort(self.codes, kind="stable")
        ends = np.cumsum(np.bincount(self.codes))
        for shape, start, end in zip(self.shapes, np.r_[0, ends], ends, strict=False):
            if form := form_of(shape, mark):
                rows = order[start:end]
                values[rows] = self._filled(form.plain, shape, rows)
        return values

    def _filled(self, plain: str, shape: str, rows: np.ndarray) -> np.ndarray | float:
        if not (places := _places_of_digits(shape)).size:
            return float(plain)
        lines = np.tile(np.frombuffer(plain.encode(), np.uint8), (rows.size, 1))
        lines[:, _places_of_digits(plain)] = self._bytes[self._starts[rows, None] + places]
        return _converted(lines.ravel(), len(plain) * np.arange(rows.size + 1))


def _places_of_digits(shape: str) -> np.ndarray:
    return np.array([match.start() for match in re.finditer(b"[09]", shape.encode())], int)


def _converted(data: bytes | np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return to_numpy(from_bytes(data, offsets).cast(pa.float64()))


def plain_numbers(texts: Column, mark: str) -> np.ndarray | None:
    """The quick way, for texts that are all bare numbers with at most this mark in them."""
    data, offsets = to_bytes(texts)
    if data.translate(None, f"0123456789eE+-{mark}".encode()):
        return None
    try:
        return _converted(data.replace(b",", b"."), offsets)
    except pa.ArrowInvalid:
        return None


def with_other_mark(texts: Column, mark: str) -> Column:
    """Points and commas change places in the texts that are numbers under `mark`."""
    if not has_marks(texts):
        return texts
    shapes, (data, offsets) = Shapes(texts), to_bytes(texts)
    is_number = np.array([form_of(shape, mark) is not None for shape in shapes.shapes])
    own = np.frombuffer(data + b" ", np.uint8)
    swapped = np.frombuffer(data.translate(bytes.maketrans(b".,", b",.")), np.uint8)
    changes = np.repeat(is_number[shapes.codes], np.diff(offsets))
    changes &= (own[1:] >= ord("0")) & (own[1:] <= ord("9"))  # Not the point of "kr."
    return from_bytes(np.where(changes, swapped, own[:-1]), offsets)
