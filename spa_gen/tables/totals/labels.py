"""The words that mark a row of totals, in the languages of common spreadsheets."""

import re
from collections import Counter
from enum import IntEnum
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from spa_gen.tables.arrow import Column, from_numpy, occurs, to_bytes, to_numpy
from spa_gen.tables.cells import texts_of

_TOTAL = (
    "sub[- ]?tota+l(?:s|e|es)?|sous[- ]total|total g[ée]n[ée]ral|total geral|"
    "totale (?:generale|complessivo)|(?:zwischen|gesamt|teil|end)(?:summe|ergebnis)|eindtotaal|"
    "(?:del|total|mellem)summ?a?|välisumma|mezisoučet|részösszeg|végösszeg|"
    r"(?:carried|brought) forward|übertrag|^(?:of which|thereof|davon|darunter|waarvan)\b.*|"
    "подытог|小[计計]|總計|总计|総計|소계|총계|"
    "tota+l(?:s|e|es|i|t|en)?|totais|sum(?:s|a|ma|me|men)?|somm[ae]|soma|(?-i:[Ss]om)|"
    "(?:ins)?gesamt|i ?alt|yhteensä|samtals|razem|ogółem|łącznie|celkem|součet|spolu|összesen|"
    "toplam|ukupno|skupaj|kokku|kopā|iš viso|σύνολο|итого?|всего|разом|всього|общо|jumlah|tổng|"
    "المجموع|الإجمالي|סה.כ|合[计計]|集計|汇总|합계|ergebnis"
)
_SUMMARY = (
    "overall|all|portfolio|book|region|(?:weighted )?average|avg|mean|median|min|max|minimum|"
    "maximum|count|mittelwert|durchschnitt|moyenne|promedio|m[ée]dia|gemiddelde|平均"
)
_ANY = f"(?i){_TOTAL.replace('^', '')}|{_SUMMARY}"
_EDGE = r"[^\pL\pN]|\p{Han}|\p{Katakana}|\p{Hiragana}"
_AS_A_WORD = rf"(?i)(?:^|{_EDGE})(?:{_ANY})(?:$|{_EDGE})"


class Mark(IntEnum):
    """What a row says of itself."""

    MERGED = -1
    """It is no row of the table, but stands for a run of ordinary ones."""
    NONE = 0
    MENTION = 1
    """`Total Logistics`, or a total's label in a later cell, where it may be a kind of cover."""
    SUMMARY = 2
    """Its first cell is `Average` or `Portfolio`, which a real row's may be too."""
    LABEL = 3
    """It has a sum formula, or its first cell is plainly a total's label, as `North total` is."""


def marks_in(column: Column, is_first: np.ndarray) -> np.ndarray:
    """`is_first` says which of the cells are the first that their rows fill."""
    marks, texts = np.zeros(len(column), np.int8), texts_of(column)
    if texts is None or not occurs(_ANY, to_bytes(texts)[0]):
        return marks
    hits = np.flatnonzero(to_numpy(pc.match_substring_regex(texts, _AS_A_WORD)))
    cells = texts.take(from_numpy(hits)).to_pylist()
    repeats = Counter(cells)
    for index, cell in zip(hits.tolist(), cells, strict=True):
        mark = _mark_of(cell) if is_first[index] else min(_mark_of(cell), Mark.MENTION)
        # Subtotals share a label, but on half of the rows at most. Other repeats are categories.
        most = max(len(column) / 2, 1) if mark == Mark.LABEL else 1
        marks[index] = mark if repeats[cell] <= most else Mark.NONE
    return marks


@lru_cache(maxsize=1024)
def _mark_of(text: str) -> Mark:
    words = re.sub(r"^\W+|\W+$", "", " ".join(text.split()))
    for mark, pattern in (
        (Mark.LABEL, rf"(?<![a-z])(?:{_TOTAL})$"),
        (Mark.SUMMARY, rf"^(?:{_SUMMARY})$"),
        (Mark.MENTION, rf"(?<![a-z])(?:{_TOTAL})(?![a-z])"),
    ):
        if re.search(pattern, words, re.IGNORECASE):
            return mark
    return Mark.NONE
