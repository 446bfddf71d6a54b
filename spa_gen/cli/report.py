"""The report command."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Any, cast

import click

from spa_gen.cli.options import argument_from, assignments, largest_option, numbers_from, set_option
from spa_gen.cli.table_options import column_option, layout_options, opened, showing_notes
from spa_gen.company.events import events_in, expected_headers
from spa_gen.company.reader import is_portfolio_file, read_company
from spa_gen.compiler import definition_of, spec_of
from spa_gen.declare.spec import Spec
from spa_gen.files import write_text
from spa_gen.functions import level_of
from spa_gen.report.book import MOST_GROUPS, Groups, Rows
from spa_gen.report.page import book_report, company_report, model_report, require_libraries
from spa_gen.report.request import RETURN_PERIODS, SCALES, Request
from spa_gen.tables.book import labels_in, names_of, read_rows
from spa_gen.tables.events.columns import note_repeated_events
from spa_gen.tables.table import Table

_LONGEST_PERIOD = 1e12


@click.command()
@click.argument("spec", required=False)
@click.argument("path", metavar="[TABLE]", required=False, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    metavar="FILE.html",
    help="Where to write.",
)
@click.option(
    "--events",
    type=click.Path(path_type=Path),
    metavar="TABLE",
    help="An event loss table, in place of SPEC.",
)
@set_option
@click.option(
    "--levels",
    metavar="LIST",
    help="The levels to show, such as '99%, 0.995, 1 in 1000'. "
    f"The default is 1 in {', '.join(map(str, RETURN_PERIODS))}.",
)
@click.option(
    "--headline",
    metavar="LEVEL",
    help="The level of the summary and of a book's shares. "
    "The default is 99.5% if that is shown, and else the highest.",
)
@click.option("--title", default="", help="The heading. The default is the spec's name.")
@click.option("--unit", default="", help="A label for amounts, such as EUR. It scales nothing.")
@click.option("--scale", type=click.Choice(list(SCALES)), help="Show amounts in these.")
@click.option("--by", metavar="HEADER", help="Report on each label in this column of TABLE too.")
@largest_option
@click.option("--no-appendix", is_flag=True, help="Leave out the appendix.")
@column_option
@layout_options
def report(
    spec: str | None,
    path: Path | None,
    output: Path,
    events: Path | None,
    settings: tuple[str, ...],
    levels: str | None,
    headline: str | None,
    title: str,
    unit: str,
    scale: str | None,
    by: str | None,
    largest: bool,
    no_appendix: bool,
    columns: tuple[str, ...],
    **layout: Any,
) -> None:
    """Write an HTML report on SPEC, or on the total of the rows of TABLE.

    It leads with the expected total, VaR and TVaR by return period, and an exceedance curve. With
    a TABLE it adds the rows with the largest shares of the TVaR. The file opens without a network.

    SPEC may be a portfolio file. The report then gives the company's capital, each line's part, and
    what its treaties take.
    """
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output}: a report's name must end in .html.")
    if (spec is None) == (events is None) or events and settings:
        raise ValueError("Give either a SPEC, or --events with no SPEC and no --set.")
    needs_table = by or columns or any(each not in (None, ()) for each in layout.values())
    if needs_table and not (path or events):
        raise ValueError(
            "--by, --column, --where and the options on layout need a TABLE, after SPEC."
        )
    if largest and by:
        raise ValueError("Groups have no shares of the largest claim. Leave out --by or --largest.")
    listed = [_level_from(each) for each in _entries_of(levels or "")]
    quoted = _level_from(headline) if headline else None
    request = Request.of(
        listed,
        quoted,
        title=title.strip(),
        unit=unit.strip(),
        scale=scale or "",
        of_largest=largest,
        has_appendix=not no_appendix,
    )
    require_libraries()
    values, headers = numbers_from(settings), assignments(columns, "--column")
    file = Path(spec).name if spec and os.path.isfile(spec) else ""
    if spec is None:
        loaded, rows = _events(cast(Path, events), headers, by, layout)
        made = book_report(loaded, file, rows, request)
    elif path is not None:
        rows = _rows(loaded := spec_of(spec), path, headers, values, by, layout)
        made = book_report(loaded, file, rows, request)
    elif is_portfolio_file(spec):
        made = company_report(read_company(Path(spec), values), request)
    else:
        made = model_report(spec_of(spec), file, values, request)
    write_text(output, made.html)
    for doubt in made.doubts:
        click.echo(f"Warning: In the report: {doubt}", err=True)
    click.echo(f"{output}: written")


def _entries_of(text: str) -> list[str]:
    """Commas separate them, except within a return period such as 1 in 1,000."""
    grouped = r"(?i)in[ -]*[1-9]\d{0,2}(,\d{3})+(\.\d+)?(?![\d.%])"
    joined = re.sub(grouped, lambda period: period[0].replace(",", ""), text)
    return [each for each in map(str.strip, re.split("[,;]", joined)) if each]


def _level_from(text: str) -> float:
    level = argument_from("ppf", text, "A level")
    if not 0 < level <= level_of(_LONGEST_PERIOD):
        raise ValueError(
            f"A level must lie between 0 and 1, and '{text}' does not. Write 0.995, 99.5% or "
            f"'1 in 200'. The longest return period is {_LONGEST_PERIOD:,.0f}."
        )
    return level


def _rows(
    spec: Spec,
    path: Path,
    headers: dict[str, str],
    given: dict[str, float],
    by: str | None,
    layout: dict[str, Any],
) -> Rows:
    model = definition_of(spec)
    table = opened(path, layout, [*model.defaults, *headers.values(), *([by] if by else [])])
    with showing_notes(table):
        column = None if by is None else table.column(by)
        rows = read_rows(table, model, headers, given, column)
        note_repeated_events(table)
        labels = [] if column is None else _groups_in(table, column)
    return Rows(
        rows,
        path.resolve().name,
        {name: table.headers[index] for name, index in rows.columns.items()},
        table.notes,
        partial(names_of, table, rows.columns.values(), column),
        None if column is None else Groups(table.headers[column], labels, rows.distribution),
    )


def _events(
    path: Path, headers: dict[str, str], by: str | None, layout: dict[str, Any]
) -> tuple[Spec, Rows]:
    table = opened(path, layout, [*expected_headers(headers), *([by] if by else [])])
    with showing_notes(table):
        events, groups = events_in(table, headers), None
        if by is not None:
            column = table.column(by)
            groups = Groups.of_events(table.headers[column], _groups_in(table, column), events)
    others = set(range(len(table.headers))) - {events.listing.columns["event"]}
    names = partial(names_of, table, others, None)
    rows = Rows(events.rows, path.resolve().name, events.headers, table.notes, names, groups)
    return events.spec, rows._replace(noun="event")


def _groups_in(table: Table, column: int) -> list[str]:
    labels = labels_in(table, column)
    if (count := len(set(labels))) > MOST_GROUPS:
        raise ValueError(
            f"A report may have at most {MOST_GROUPS} groups, and '{table.headers[column]}' has "
            f"{count:,} labels. For more, use batch with --total and --by."
        )
    return labels
