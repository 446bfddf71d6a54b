"""Refreshes the table in families.md from the families' definitions."""

from pathlib import Path

from spa_gen.declare.families import by_kind
from spa_gen.declare.family import Family
from spa_gen.files import write_text

PAGE = Path(__file__).with_name("families.md")
START, END = "<!-- Written by docs/family_table.py. -->", "<!-- End of the written table. -->"


def _as_code(spelling: str) -> str:
    """Any remark after a semicolon stays prose."""
    code, semicolon, remark = spelling.partition(";")
    return f"`{code}`{semicolon}{remark}" if code else ""


def _row(family: Family) -> list[str]:
    spellings = "<br>".join(map(_as_code, family.spellings()))
    summary = family.summary.replace("*", r"\*")
    return [spellings, summary, _as_code(family.scipy), _as_code(family.actuar)]


def table() -> str:
    rows = [["family", "meaning", "`scipy.stats`", "R, with actuar"], ["---"] * 4]
    for kind, families in by_kind().items():
        rows += [[f"**{kind.capitalize()}**", "", "", ""], *map(_row, families)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def refreshed(page: str) -> str:
    before, after = page.partition(START)[0], page.partition(END)[2]
    return f"{before}{START}\n\n{table()}\n\n{END}{after}"


if __name__ == "__main__":
    write_text(PAGE, refreshed(PAGE.read_text("utf-8")))
