"""The fit command."""

import json
import math
from pathlib import Path
from typing import Any

import click

from spa_gen.cli.options import (
    aligned,
    assignments,
    numbers_from,
    set_option,
)
from spa_gen.cli.table_options import (
    column_option,
    layout_options,
    opened,
    showing_notes,
    table_argument,
)
from spa_gen.compiler import build
from spa_gen.errors import MethodError
from spa_gen.names import plain_name
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.sources import Sources, stated_sources
from spa_gen.tables.table import Table


@click.command()
@click.argument("spec")
@table_argument
@click.option("--response", required=True, metavar="HEADER", help="The column of observations.")
@column_option
@set_option
@click.option(
    "--start",
    "starts",
    multiple=True,
    metavar="NAME=VALUE",
    help="Where the search for a parameter begins, in place of its default.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json"]),
    default="table",
    show_default=True,
    help="json keeps every digit.",
)
@layout_options
def fit(
    spec: str,
    path: Path,
    response: str,
    columns: tuple[str, ...],
    settings: tuple[str, ...],
    starts: tuple[str, ...],
    form: str,
    **layout: Any,
) -> None:
    """Fit the parameters of SPEC to a column of TABLE, by maximum likelihood.

    --set fixes a parameter, and --column fixes one row by row, as for an exposure. The others
    are fitted, starting from their defaults.
    """
    module: Any = build(spec)
    headers = assignments(columns, "--column")
    if not hasattr(module, "fit"):
        raise MethodError("fit needs a model of one variable, and this is a pair.")
    defaults = module._MODEL.defaults
    table = opened(path, layout, [response, *headers.values()])
    with showing_notes(table):
        observed = table.column(response)
        sources = stated_sources(table, defaults, headers, numbers_from(settings))
        rows, numbers = NumberReader(table, [observed, *sources.columns.values()]).whole()
        table.require("finite", numbers[observed], rows, observed)
        fixed = sources.values(numbers)
        _note_unused_columns(table, [name for name in defaults if name not in fixed], observed)
    response_column = {} if "y" in defaults else {"y": observed}  # As fit's errors call it.
    with Sources(sources.columns | response_column, {}).naming_cells(table, rows):
        result = module.fit(numbers[observed], start=numbers_from(starts, "--start"), fixed=fixed)
    click.echo(_as_json(result) if form == "json" else _as_table(result))


def _note_unused_columns(table: Table, fitted: list[str], observed: int) -> None:
    """batch would take such a column as the parameter, so a user may expect that here."""
    for name in map(plain_name, fitted):
        for column in set(table.columns_like(name)) - {observed}:
            table.note(
                f"{name} is fitted. To fix it row by row, give "
                f'--column "{name}={table.headers[column]}".'
            )


def _as_json(result: Any) -> str:
    def number(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    document = {
        "parameters": {name: number(value) for name, value in result.parameters.items()},
        "stderr": {name: number(value) for name, value in result.stderr.items()},
        "loglik": number(result.loglik),
        "aic": number(result.aic),
        "converged": bool(result.converged),
        "message": result.message,
    }
    return json.dumps(document, indent=2)


def _as_table(result: Any) -> str:
    rows = [
        [name, f"{value:.7g}", f"{result.stderr[name]:.4g}"]
        for name, value in result.parameters.items()
    ]
    lines = [
        aligned([["parameter", "estimate", "stderr"], *rows]),
        "",
        f"loglik     {result.loglik:.5f}",
        f"aic        {result.aic:.5f}",
        f"converged  {'yes' if result.converged else 'no'}",
    ]
    return "\n".join(lines)
