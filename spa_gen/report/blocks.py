"""The pieces that a report is made of. The template lays out each by its `kind`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from spa_gen.errors import MethodError, ParameterError
from spa_gen.progress import task
from spa_gen.report.numbers import Value, number_text, texts_of
from spa_gen.report.request import Request


class Cell(NamedTuple):
    """`below` is a remark in small type."""

    text: str
    below: str = ""
    warning: str = ""
    is_number: bool = True


def cells_of(values: Sequence[Value], text: Callable[[float], str] | None = None) -> list[Cell]:
    """A column of numbers in one format."""
    pairs = zip(values, texts_of(values, text), strict=True)
    return [Cell(shown, _doubt(each.error), each.warning) for each, shown in pairs]


def _doubt(error: float | None) -> str:
    if error is None:
        return ""
    return f"± {error:,.0f}" if 10 <= error < 1e15 else f"± {error:.2g}"


def alike(columns: Mapping[str, Sequence[Value]], request: Request) -> dict[str, list[Cell]]:
    """Columns of amounts that share one format, so that they can be read across."""
    cells = iter(cells_of([request.scaled(each) for own in columns.values() for each in own]))
    return {header: list(islice(cells, len(own))) for header, own in columns.items()}


def amount(value: Value, request: Request) -> Cell:
    """One that stands alone, with its unit."""
    (cell,) = cells_of([request.scaled(value)], number_text)
    return cell._replace(text=request.amount(cell.text))


def percents(values: Sequence[Value], whole: Value) -> list[Cell]:
    if not (whole.number and np.isfinite(whole.number)):
        return [Cell("")] * len(values)
    parts = [each.over(whole.number / 100) for each in values]
    return [Cell(f"{text}%") for text in texts_of(parts, "{:z.1f}".format)]


def words(texts: Sequence[str]) -> list[Cell]:
    return [Cell(text, is_number=False) for text in texts]


@dataclass(frozen=True)
class Table:
    """The last `footers` rows are totals. The row at `stressed` stands out."""

    title: str
    about: str
    columns: Mapping[str, Sequence[Cell]]
    notes: tuple[str, ...] = ()
    footers: int = 0
    stressed: int | None = None
    kind = "table"

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def warnings(self) -> list[str]:
        found = (cell.warning for row in self.rows for cell in row)
        return list(dict.fromkeys(filter(None, found)))


@dataclass(frozen=True)
class Figures:
    """A sentence that gives the answer, over a few numbers in large type."""

    sentence: str
    cells: Mapping[str, Cell]
    about: str = ""
    kind = "figures"

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (cell.warning for cell in self.cells.values()))))


@dataclass(frozen=True)
class Picture:
    title: str
    svg: Markup
    caption: str
    warnings: Sequence[str] = ()
    kind = "picture"


@dataclass(frozen=True)
class Text:
    sentence: str
    kind = "text"
    warnings = ()


@dataclass(frozen=True)
class Gap:
    """Stands for what could not be worked out, and says why."""

    reason: str
    kind = "gap"

    @property
    def warnings(self) -> list[str]:
        return [f"Not available for this model. {self.reason}"]


Block = Table | Figures | Picture | Text | Gap
Appendix = dict[str, Iterator[Block]]
"""By title. Its blocks are worked out only if it is wanted."""


class Chapter(NamedTuple):
    title: str
    blocks: list[Block]


def chapter(title: str, blocks: Iterator[Block]) -> Chapter:
    """Where a call cannot apply to the model, the chapter ends by saying so."""
    found: list[Block] = []
    try:
        with task(title):
            found.extend(blocks)
    except (MethodError, ParameterError) as error:
        found.append(Gap(str(error)))
    return Chapter(title, found)
