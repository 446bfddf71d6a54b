"""The batch command."""

import shutil
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from spa_gen.cli.options import (
    RETURN_PERIOD,
    argument_from,
    assignments,
    extra_option,
    function_from,
    largest_option,
    method_option,
    method_options,
    numbers_from,
    sensitivities_option,
    set_option,
)
from spa_gen.cli.table_options import (
    column_option,
    layout_options,
    opened,
    showing_notes,
    table_argument,
)
from spa_gen.compiler import definition_of
from spa_gen.errors import ParameterError
from spa_gen.files import replacing, require_no_input
from spa_gen.functions import OF_FUNCTION, function_called
from spa_gen.progress import line_cleared
from spa_gen.tables.batch import Batch, Job
from spa_gen.tables.events.columns import note_repeated_events
from spa_gen.tables.measures import FUNCTIONS, Measure
from spa_gen.tables.sources import matched_sources, stated_sources
from spa_gen.tables.table import Table
from spa_gen.tables.workers import Cluster, Workers
from spa_gen.tables.writing.delimited import write_delimited
from spa_gen.tables.writing.formats import writer_for
from spa_gen.tables.writing.results import Results


@click.command()
@click.argument("spec")
@table_argument
@click.option(
    "--compute",
    "requests",
    multiple=True,
    required=True,
    metavar="FUNCTION[:VALUE or :COLUMN]",
    help="A column to add, such as mean, ppf:0.995, sf:Limit or contributions:0.995.",
)
@column_option
@set_option
@click.option("--total", is_flag=True, help="Give one row, for the sum of all rows.")
@click.option("--by", metavar="HEADER", help="Take a total for each label in this column.")
@largest_option
@sensitivities_option
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    metavar="FILE",
    help="A .csv, .tsv, .xlsx or .parquet file to write. Without it, CSV is printed.",
)
@click.option(
    "--output-decimal",
    "mark",
    type=click.Choice([".", ","]),
    help="The decimal mark of CSV output, in place of the table's own.",
)
@method_option
@extra_option
@click.option("--scheduler", metavar="ADDRESS", help="Compute rows or groups on a Dask cluster.")
@layout_options
def batch(
    spec: str,
    path: Path,
    requests: tuple[str, ...],
    columns: tuple[str, ...],
    settings: tuple[str, ...],
    total: bool,
    by: str | None,
    largest: bool,
    sensitivities: bool,
    output: Path | None,
    mark: str | None,
    method: str | None,
    extras: tuple[str, ...],
    scheduler: str | None,
    **layout: Any,
) -> None:
    """Evaluate SPEC for each row of TABLE, a CSV, TSV, xlsx or Parquet file.

    A column gives the parameter of its name, regardless of case and spaces. With --total, the
    functions are those of the sum of all rows.

    \b
    At a value or a column:  cdf sf pdf pmf logcdf logsf logpdf logpmf loglik ppf isf
                             interval tvar stop_loss limited_mean reinstatement_premium
    At a value:              cumulant moment contributions
    With none:               mean var std skewness kurtosis median support
    Of a formula or a name:  expect:x^2, and price:wang with --option parameter=0.4

    VaR and quantile stand for ppf, and TVaR, ES and CVaR for tvar. A level may be written
    99.5% or '1 in 200'.
    """
    write = _destination(output, mark)
    headers, options = assignments(columns, "--column"), method_options(method, extras)
    calls = [_function_and_argument(request) for request in requests]
    model = definition_of(spec)
    amounts = [argument for function, argument in calls if function not in OF_FUNCTION]
    arguments = [argument for argument in amounts if argument and not _is_decimal(argument)]
    expected = [*model.defaults, *headers.values(), *arguments, *([by] if by else [])]
    table = opened(path, layout, expected)
    if output:
        require_no_input(output)
    with closing(Cluster(scheduler) if scheduler else Workers()) as workers:
        with showing_notes(table):
            measures = [_measure(table, *call) for call in calls]
            stated = stated_sources(table, model.defaults, headers, numbers_from(settings))
            labels = None if by is None else table.column(by)
            others = [labels, *(measure.column for measure in measures)]
            sources = matched_sources(table, model.defaults, stated, others)
            note_repeated_events(table)
            run = Batch(table, Job(model, sources, measures, options, largest), labels)
            if sensitivities:
                run.add_derivatives()
            results = run.total(workers) if total else run.each_row(workers)
        write(results)


def _function_and_argument(request: str) -> tuple[str, str]:
    function, _, argument = request.partition(":")
    return function_called(function.strip(), FUNCTIONS, bool(argument.strip())), argument.strip()


def _is_decimal(text: str) -> bool:
    try:
        float(text.removesuffix("%"))
    except ValueError:
        return False
    return True


def _measure(table: Table, function: str, argument: str) -> Measure:
    """The argument is a plain number, or else a header, or else a formula of numbers."""
    if not argument:
        return Measure(function)
    if function in OF_FUNCTION:
        return Measure(function, argument, given=function_from(function, argument))
    if _is_decimal(argument) or not table.columns_like(argument):
        if RETURN_PERIOD.fullmatch(argument):
            return Measure(function, argument, number=argument_from(function, argument))
        with suppress(ParameterError):
            return Measure(function, argument, number=argument_from(function, argument))
    return Measure(function, argument, column=table.column(argument))


def _destination(output: Path | None, mark: str | None) -> Callable[[Results], None]:
    if output is None or output == Path("-"):
        return partial(_print, mark=mark)
    writer = writer_for(output, mark)

    def save(results: Results) -> None:
        with replacing(output) as draft:
            writer(draft, results)

    return save


def _print(results: Results, mark: str | None) -> None:
    """By way of a file, so that a failure midway prints nothing."""
    with TemporaryDirectory() as folder:
        write_delimited(draft := Path(folder, "results.csv"), results, mark, is_printed=True)
        with draft.open("rb") as file, line_cleared():
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.flush()
