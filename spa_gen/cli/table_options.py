"""What the commands that read a table share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from spa_gen.progress import line_cleared, task
from spa_gen.tables.layout import Layout
from spa_gen.tables.reading.formats import open_table
from spa_gen.tables.table import Table

table_argument = click.argument("path", metavar="TABLE", type=click.Path(path_type=Path))
column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="PARAMETER=HEADER",
    help="Take a parameter from this column.",
)
_SKIP_OR_KEEP = click.Choice(["skip", "keep"])
_LAYOUT_OPTIONS = (
    click.option("--delimiter", metavar="CHARACTER", help="What separates cells, or 'tab'."),
    click.option("--decimal", metavar="MARK", help="The table's decimal mark: '.' or ','."),
    click.option("--encoding", metavar="NAME", help="The table's code page, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="The worksheet to read."),
    click.option("--header-row", type=int, metavar="N", help="The header's row, or 0 for none."),
    click.option("--last-row", type=int, metavar="N", help="Leave out the rows below this one."),
    click.option("--totals", type=_SKIP_OR_KEEP, help="What to do with rows that sum others."),
    click.option("--hidden-rows", type=_SKIP_OR_KEEP, help="The same, for rows hidden in xlsx."),
    click.option(
        "--where",
        multiple=True,
        metavar="HEADER=VALUE",
        help="Take only the rows with this value. Several values of one header are alternatives.",
    ),
)


def layout_options(command: Callable[..., None]) -> Callable[..., None]:
    """The fields of a table's `Layout`, each detected unless it is given."""
    for option in reversed(_LAYOUT_OPTIONS):
        command = option(command)
    return command


def opened(path: Path, layout: dict[str, Any], expected: list[str]) -> Table:
    """The `expected` headers help to find the table within its file."""
    where: dict[str, list[str]] = {}
    for condition in layout["where"]:
        header, equals, value = condition.partition("=")
        if not (equals and header.strip()):
            raise ValueError(f"--where takes HEADER=VALUE, not {condition!r}.")
        where.setdefault(header.strip(), []).append(value)
    settings: dict[str, Any] = layout | {"where": where}
    with task(f"Opening {path.name}"):
        return open_table(path, Layout(**settings), expected)


@contextmanager
def showing_notes(table: Table) -> Iterator[None]:
    """Prints what was assumed about the table, also before an error that it may explain."""
    try:
        yield
    finally:
        for note in table.notes:
            with line_cleared():
                click.echo(f"Note: {note}", err=True)
