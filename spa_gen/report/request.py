"""What a report is asked for: its levels, its title, its unit and its parts."""

from dataclasses import dataclass
from typing import Any

from spa_gen.functions import level_of
from spa_gen.report.numbers import Value

RETURN_PERIODS = (10, 20, 50, 100, 200, 250, 1000)
SCALES = {"thousands": 1e3, "millions": 1e6}
MOST_LEVELS = 20
_USUAL_HEADLINE = 0.995
TOTAL, LARGEST = "the total", "the largest claim"
"""What a report calls its subject."""


@dataclass(frozen=True)
class Request:
    """The `levels` ascend. The summary quotes the `headline` one, and a book's shares are at it."""

    levels: tuple[float, ...]
    headline: float
    title: str
    unit: str
    of_largest: bool
    has_appendix: bool
    scale: str = ""

    @classmethod
    def of(cls, levels: list[float], headline: float | None, **others: Any) -> "Request":
        levels = levels or [level_of(period) for period in RETURN_PERIODS]
        if headline is None:
            headline = _USUAL_HEADLINE if _USUAL_HEADLINE in levels else max(levels)
        if len(distinct := sorted({*levels, headline})) > MOST_LEVELS:
            raise ValueError(f"A report may have at most {MOST_LEVELS} levels.")
        return cls(tuple(distinct), headline, **others)

    @property
    def divisor(self) -> float:
        return SCALES.get(self.scale, 1.0)

    def scaled(self, value: Value) -> Value:
        return value.over(self.divisor)

    @property
    def measure(self) -> str:
        """What amounts are counted in, such as "EUR millions"."""
        return f"{self.unit} {self.scale}".strip()

    def in_unit(self, label: str) -> str:
        return f"{label} ({self.measure})" if self.measure else label

    @property
    def on_amounts(self) -> str:
        """A sentence to follow others, for a table with many columns."""
        return f" Amounts are in {self.measure}." if self.measure else ""

    def amount(self, number: str) -> str:
        """It is already scaled. A currency's sign goes before it, and any other unit after it."""
        if not number[-1].isdigit():
            return number
        after = [self.scale.removesuffix("s"), self.unit]
        if len(self.unit) == 1 and not self.unit.isalpha() and self.unit != "%":
            sign = after.pop()
            number = f"-{sign}{number[1:]}" if number[0] == "-" else f"{sign}{number}"
        return "\N{NO-BREAK SPACE}".join(filter(None, [number, *after]))


def period_text(level: float) -> str:
    period = 1 / (1 - level)
    return f"1 in {float(f'{period:.4g}'):,.15g}"
