"""Finding the header among the first rows of a grid. It may take more than one row."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, pairwise, zip_longest
from statistics import mode
from typing import Any, NamedTuple

from spa_gen.tables.cells import is_blank
from spa_gen.tables.headers import matches, names_approached, names_matched
from spa_gen.tables.layout import Layout
from spa_gen.tables.numeric.currencies import currency_of
from spa_gen.tables.numeric.notation import marks_that_fit

Row = Sequence[Any]
_ROWS_SEARCHED = 200
_MOST_EXTRA_ROWS = 2
_SCALE = re.compile(
    r"(?:in )?(\D{0,4}?) ?"
    r"(?:['’]?000s?|(?<=in )1[,.]?000|thousands?|millions?|tsd|mio|[mb]n|[kmt%‰])\.? ?(\D{0,4})",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]")


class Header(NamedTuple):
    """A row that may be the header, or its last row, with the rows just below it."""

    matches: int
    words: int
    number: int
    names: list[str]
    below: list[Row]
    scales: Sequence[tuple[str, str]] = ()
    """Wanted names with a unit such as £000 above them."""

    @property
    def likelihood(self) -> tuple[int, int]:
        return self.matches, self.words

    def over_numbers(self) -> list[str]:
        """The names that have a number below them, as a sheet of notes has not."""
        columns = zip(self.names, zip_longest(*self.below[:20], fillvalue=""), strict=False)
        return [name for name, cells in columns if any(map(marks_that_fit, _texts(cells)))]


def likeliest_header(rows: Iterable[Row], wanted: Collection[str], layout: Layout) -> Header:
    """The first row with the most wanted names, and among those with the most words."""
    stated = layout.header_row
    sample = list(islice(rows, (stated or 0) + _ROWS_SEARCHED))
    if stated == 0:
        width = mode([len(row) for row in sample if any(row)] or [0])
        return Header(0, width, 0, [str(column + 1) for column in range(width)], sample)
    best = Header(0, 0, stated or 1, [], [])
    for index in range(len(sample))[slice(stated - 1, stated) if stated else slice(None)]:
        texts = [text for text in _texts(sample[index]) if stated and text or _WORD.search(text)]
        if (likelihood := (names_matched(texts, wanted), len(texts))) > best.likelihood:
            best = Header(*likelihood, index + 1, _texts(sample[index]), sample[index + 1 :])
    if not best.names:
        return best
    above = _texts(sample[best.number - 2]) if best.number > 1 else []
    pairs = zip(best.names, above, strict=False)
    scales = [pair for pair in pairs if names_matched(pair[:1], wanted) and _is_scale(pair[1])]
    best = _with_rows_below(_with_rows_above(best, sample, wanted), wanted)
    return best._replace(matches=names_matched(best.names, wanted), scales=scales)


def _texts(row: Row) -> list[str]:
    """A workbook's 2024.0 is the header 2024."""
    cells = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row)
    return ["" if is_blank(cell) else str(cell).strip() for cell in cells]


def _score(names: Sequence[str], wanted: Collection[str]) -> tuple[int, int]:
    return names_matched(names, wanted), names_approached(names, wanted)


def _with_rows_above(header: Header, sample: Sequence[Row], wanted: Collection[str]) -> Header:
    names = header.names
    for row in map(_texts, sample[: header.number - 1][::-1][:_MOST_EXTRA_ROWS]):
        if sum(map(bool, row)) < 2:
            break
        if (told := _told_apart(row, names, wanted)) != names:
            return header._replace(names=told)
        if any(map(marks_that_fit, row)) and not names_matched(row, wanted):
            break
        names = _stacked(row, names, wanted)
        if _score(names, wanted) > _score(header.names, wanted):
            header = header._replace(names=names)
    return header


def _with_rows_below(header: Header, wanted: Collection[str]) -> Header:
    for row in map(_texts, header.below[:_MOST_EXTRA_ROWS]):
        is_units = all(map(_is_unit, row)) and row.count("-") != 1
        has_numbers = any(marks_that_fit(text) for text in row if not _is_scale(text))
        if not any(row) or has_numbers and not is_units:
            break
        row = [text.strip("-") for text in row]
        names = _stacked(header.names, row, wanted)
        before, after = _score(header.names, wanted), _score(names, wanted)
        if not (after > before or is_units or _has_only_parts(row, header.names, wanted)):
            break
        header = header._replace(number=header.number + 1, names=names, below=header.below[1:])
    return header


def _has_only_parts(lower: list[str], upper: list[str], wanted: Collection[str]) -> bool:
    """Whether a row gives the parts of a merged header, and at most units to the wanted ones."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    is_merged = any(all(left) and not right[0] and right[1] for left, right in pairwise(pairs))
    under_wanted = [below for above, below in pairs if names_matched([above], wanted)]
    return is_merged and bool(under_wanted) and all(map(_is_unit, under_wanted))


def _is_unit(text: str) -> bool:
    return text in ("", "-") or bool(currency_of(text.strip("()[]"))) or _is_scale(text)


def _is_scale(text: str) -> bool:
    match = _SCALE.fullmatch(text.strip("()[]"))
    if text.casefold() in ("000", "k", "m", "t"):  # Alone, these are more likely values.
        return False
    return bool(match and all(map(currency_of, filter(None, match.groups()))))


def _told_apart(upper: list[str], lower: list[str], wanted: Collection[str]) -> list[str]:
    """A wanted name that comes twice gains the text above it, such as a year."""
    return [
        f"{group} {name}".strip()
        if lower.count(name) > 1 and names_matched([name], wanted)
        else name
        for group, _, name in islice(_by_column(upper, lower), len(lower))
    ]


def _by_column(upper: list[str], lower: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each column's group and two cells. A merged cell's text stands over its first column."""
    group = ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        group = above or group
        yield group, above, below


def _stacked(upper: list[str], lower: list[str], wanted: Collection[str]) -> list[str]:
    """One name for each column."""
    names = []
    for group, above, below in _by_column(upper, lower):
        both = f"{group} {below}"
        if not below or any(matches(below, name) for name in wanted):
            names.append(below or above)
        elif above and (_is_unit(below) or names_approached([above], wanted)):
            names.append(both)
        else:
            names.append(both if _score([both], wanted) > _score([below], wanted) else below)
    return names
