"""What a report is asked for: its levels, its title, its unit and its parts."""

from dataclasses import dataclass

from spa_gen.functions import level_of

RETURN_PERIODS = (10, 20, 50, 100, 200, 250, 1000)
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

    @classmethod
    def of(
        cls,
        levels: list[float],
        headline: float | None,
        title: str,
        unit: str,
        *,
        of_largest: bool,
        has_appendix: bool,
    ) -> "Request":
        levels = levels or [level_of(period) for period in RETURN_PERIODS]
        if headline is None:
            headline = _USUAL_HEADLINE if _USUAL_HEADLINE in levels else max(levels)
        if len(distinct := sorted({*levels, headline})) > MOST_LEVELS:
            raise ValueError(f"A report may have at most {MOST_LEVELS} levels.")
        return cls(tuple(distinct), headline, title.strip(), unit.strip(), of_largest, has_appendix)

    def in_unit(self, label: str) -> str:
        return f"{label} ({self.unit})" if self.unit else label

    def amount(self, number: str) -> str:
        """A currency's sign goes before the number, and any other unit after it."""
        if not self.unit or not number[-1].isdigit():
            return number
        if len(self.unit) == 1 and not self.unit.isalpha() and self.unit != "%":
            return f"-{self.unit}{number[1:]}" if number[0] == "-" else f"{self.unit}{number}"
        return f"{number}\N{NO-BREAK SPACE}{self.unit}"


def period_text(level: float) -> str:
    period = 1 / (1 - level)
    return f"1 in {float(f'{period:.4g}'):,.15g}"
