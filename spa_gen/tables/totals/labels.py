"""The words that mark a row of totals, in the languages of common spreadsheets."""

import re
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from spa_gen.tables.arrow import from_numpy, occurs, to_bytes, to_numpy
from spa_gen.tables.cells import texts_of
from spa_gen.tables.table import Chunk

_ONLY_OF_TOTALS = (
    "sub[- ]?tota+l(?:s|e|es)?|grand total|sous[- ]total|total g[ée]n[ée]ral|total geral|"
    "totale (?:generale|complessivo)|(?:zwischen|gesamt|teil|end)(?:summe|ergebnis)|eindtotaal|"
    "(?:del|total|mellem)summ?a?|välisumma|mezisoučet|részösszeg|végösszeg|(?:ara|genel) toplam|"
    r"(?:carried|brought) forward|übertrag|(?:of which|thereof|davon|darunter|waarvan)\b.*|"
    "общий итог|подытог|小[计計]|總計|总计|総計|소계|총계"
)
_OF_TOTALS = (
    "tota+l(?:s|e|es|i|t|en)?|totais|sum(?:s|a|ma|me|men)?|somm[ae]|soma|som|(?:ins)?gesamt|"
    "i ?alt|yhteensä|samtals|razem|ogółem|łącznie|celkem|součet|spolu|összesen|toplam|ukupno|"
    "skupaj|kokku|kopā|iš viso|σύνολο|итого?|всего|разом|всього|общо|jumlah|tổng|المجموع|"
    "الإجمالي|סה.כ|合[计計]|集計|汇总|합계|ergebnis"
)
_OF_SUMMARIES = (
    "overall|all|(?:weighted )?average|avg|mean|median|min|max|minimum|maximum|count|mittelwert|"
    "durchschnitt|moyenne|promedio|m[ée]dia|gemiddelde|平均"
)
_ANY = f"(?i){_ONLY_OF_TOTALS}|{_OF_TOTALS}|{_OF_SUMMARIES}"
_EDGE = r"[^\pL\pN]|\p{Han}|\p{Katakana}|\p{Hiragana}"
_AS_A_WORD = rf"(?i)(?:^|{_EDGE})(?:{_ANY})(?:$|{_EDGE})"


class Strength(IntEnum):
    SUMMARY = 1
    """`Average` or the like alone, which a real row may well have."""
    PART = 2
    """`Total North`, but also `Total Logistics Ltd`."""
    ENDING = 3
    """`Portfolio total`."""
    WHOLE = 4
    """`Total` alone, which may still be a kind of loss."""
    SURE = 5


class Label(NamedTuple):
    text: str
    strength: Strength


def labels_in(chunk: Chunk, columns: Iterable[int]) -> dict[int, Label]:
    """By row, the strongest that it has."""
    found: dict[int, Label] = {}
    for column in columns:
        texts = texts_of(chunk.columns[column])
        if texts is None or not occurs(_ANY, to_bytes(texts)[0]):
            continue
        hits = np.flatnonzero(to_numpy(pc.match_substring_regex(texts, _AS_A_WORD)))
        cells = texts.take(from_numpy(hits)).to_pylist()
        for row, label in zip(chunk.rows[hits].tolist(), map(_label, cells), strict=True):
            if label and label.strength >= found.get(row, label).strength:
                found[row] = label
    return found


@lru_cache(maxsize=1024)
def _label(text: str) -> Label | None:
    words = re.sub(r"^\W+|\W+$", "", " ".join(text.split()))
    for strength, test, pattern in (
        (Strength.SURE, re.fullmatch, _ONLY_OF_TOTALS),
        (Strength.WHOLE, re.fullmatch, _OF_TOTALS),
        (Strength.ENDING, re.search, rf"(?<![a-z])(?:{_ONLY_OF_TOTALS}|{_OF_TOTALS})$"),
        (Strength.PART, re.search, rf"(?<![a-z])(?:{_ONLY_OF_TOTALS}|{_OF_TOTALS})(?![a-z])"),
        (Strength.SUMMARY, re.fullmatch, _OF_SUMMARIES),
    ):
        if test(pattern, words, re.IGNORECASE):
            return Label(text.strip(), strength)
    return None
