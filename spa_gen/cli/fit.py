"""The fit command."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from spa_gen.cli.fit_output import Interval, as_json, as_table
from spa_gen.cli.options import argument_from, assignments, numbers_from, set_option
from spa_gen.cli.table_options import (
    column_option,
    layout_options,
    opened,
    showing_notes,
    table_argument,
)
from spa_gen.compiler import build
from spa_gen.errors import MethodError
from spa_gen.extras import optional_library
from spa_gen.files import replacing, require_no_input
from spa_gen.functions import (
    DIFFERENTIABLE,
    OF_FUNCTION,
    OF_PROBABILITY,
    SUMMARIES,
    function_called,
    require_probability,
)
from spa_gen.names import plain_name
from spa_gen.tables.covariates import covariates_from, marks_in
from spa_gen.tables.numeric.reader import NumberReader, holds_numbers
from spa_gen.tables.sources import Sources, stated_sources
from spa_gen.tables.table import Table

_WITH_INTERVAL = [name for name in DIFFERENTIABLE if name not in (*OF_FUNCTION, "interval")]
_PICTURES = (".png", ".svg", ".pdf")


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
@click.option("--weights", metavar="HEADER", help="How many times each observation counts.")
@click.option(
    "--truncated",
    metavar="HEADER",
    help="The threshold above which each was recorded. A number serves for all.",
)
@click.option("--censored", metavar="HEADER", help="Whether each is only a lower bound: 1 or 0.")
@click.option(
    "--covariates",
    multiple=True,
    metavar="PARAMETER=HEADER,HEADER...",
    help="Regress a parameter on these columns and an intercept. Text becomes indicators.",
)
@click.option(
    "--indicators",
    multiple=True,
    metavar="HEADER,HEADER...",
    help="Covariates whose numbers are only labels.",
)
@click.option(
    "--link", "links", multiple=True, metavar="PARAMETER=LINK", help="log, logit or identity."
)
@click.option(
    "--interval",
    "requests",
    multiple=True,
    metavar="FUNCTION[:VALUE]",
    help="A value of the fitted distribution, such as ppf:0.995, with its 95% interval.",
)
@click.option(
    "--plot",
    "picture",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Draw the fit beside the data, as .png, .svg or .pdf.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json"]),
    default="table",
    show_default=True,
    help="json keeps every digit, and has the covariance matrix.",
)
@layout_options
def fit(
    spec: str,
    path: Path,
    response: str,
    columns: tuple[str, ...],
    settings: tuple[str, ...],
    starts: tuple[str, ...],
    weights: str | None,
    truncated: str | None,
    censored: str | None,
    covariates: tuple[str, ...],
    indicators: tuple[str, ...],
    links: tuple[str, ...],
    requests: tuple[str, ...],
    picture: Path | None,
    form: str,
    **layout: Any,
) -> None:
    """Fit the parameters of SPEC to a column of TABLE, by maximum likelihood.

    --set fixes a parameter, and --column fixes one row by row, as for an exposure. The others
    are fitted, from their defaults or from values that are found.
    """
    module: Any = build(spec)
    headers, listed = assignments(columns, "--column"), assignments(covariates, "--covariates")
    calls = [_call_from(request) for request in requests]
    if not hasattr(module, "fit"):
        raise MethodError("fit needs a model of one variable, and this is a pair.")
    if calls and (headers or listed):
        raise MethodError(
            "--interval needs one fitted distribution, and here each row has its own."
        )
    defaults, roles = module._MODEL.defaults, {"y": response, "weights": weights}
    others = filter(None, [response, weights, truncated, censored])
    table = opened(path, layout, [*others, *headers.values(), *_parts_of(listed.values())])
    _check_picture(picture)
    with showing_notes(table):
        threshold = _threshold_in(table, truncated)
        roles |= {} if threshold is not None else {"truncated": truncated}
        places = {role: table.column(header) for role, header in roles.items() if header}
        sources = stated_sources(table, defaults, headers, numbers_from(settings))
        regressors = {name: _columns_in(table, [text]) for name, text in listed.items()}
        numeric = _numeric(table, regressors, _columns_in(table, indicators))
        reader = NumberReader(table, [*places.values(), *sources.columns.values(), *numeric])
        rows, numbers = reader.whole()
        for column in (places["y"], *numeric):
            table.require("finite", numbers[column], rows, column)
        options: Any = {"truncated": threshold} | {role: numbers[at] for role, at in places.items()}
        options["censored"] = censored and marks_in(table, table.column(censored), rows)
        own = {column: numbers[column] for column in numeric}
        matrices = {
            name: covariates_from(table, each, own, rows.size) for name, each in regressors.items()
        }
        fixed = sources.values(numbers)
        _note_unused_columns(table, [name for name in defaults if name not in fixed], places["y"])
    named = {
        role: at for role, at in places.items() if role not in defaults
    }  # As errors call them.
    with Sources(sources.columns | named, {}).naming_cells(table, rows):
        result = module.fit(
            start=numbers_from(starts, "--start"),
            fixed=fixed,
            covariates=matrices,
            links=assignments(links, "--link"),
            **options,
        )
    intervals = [_interval(result, *each) for each in calls]
    labels = {name: each.columns for name, each in matrices.items()}
    click.echo((as_json if form == "json" else as_table)(result, labels, intervals))
    if picture:
        with replacing(picture) as draft:
            result.plot().figure.savefig(draft, format=picture.suffix[1:].lower())


def _call_from(request: str) -> tuple[str, str, float | None]:
    name, _, text = (part.strip() for part in request.partition(":"))
    function = function_called(name, _WITH_INTERVAL, bool(text))
    if (function in SUMMARIES) == bool(text):
        raise MethodError(f"Write --interval {function}{'' if text else ':VALUE'}.")
    at = argument_from(function, text) if text else None
    if at is not None and function in OF_PROBABILITY:
        require_probability(function, at)
    return f"{function}({text})" if text else function, function, at


def _interval(result: Any, label: str, function: str, at: float | None) -> Interval:
    value = getattr(result.distribution, function)(*([] if at is None else [at]))
    return Interval(label, value, *result.interval(function, at))


def _check_picture(picture: Path | None) -> None:
    if picture:
        if picture.suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot takes a file that ends in {', '.join(_PICTURES)}.")
        optional_library("matplotlib", "--plot", "plot").use("agg")
        require_no_input(picture)


def _threshold_in(table: Table, text: str | None) -> float | None:
    """A number, unless it is a header."""
    with suppress(ValueError):
        return float(text) if text and not table.columns_like(text) else None
    return None


def _parts_of(texts: Iterable[str]) -> list[str]:
    return [each.strip() for text in texts for each in text.split(",") if each.strip()]


def _columns_in(table: Table, texts: Iterable[str]) -> list[int]:
    """Each text is a list of headers, or one header with a comma in it."""
    lists = ([text] if table.columns_like(text) else _parts_of([text]) for text in texts)
    return [table.column(header) for headers in lists for header in headers]


def _numeric(table: Table, regressors: dict[str, list[int]], labels: list[int]) -> list[int]:
    """The covariates that enter as numbers."""
    used = dict.fromkeys(column for columns in regressors.values() for column in columns)
    for column in set(labels) - used.keys():
        raise ValueError(f"--indicators names '{table.headers[column]}', which is no covariate.")
    return [column for column in used if column not in labels and holds_numbers(table, column)]


def _note_unused_columns(table: Table, fitted: list[str], observed: int) -> None:
    """batch would take such a column as the parameter, so a user may expect that here."""
    for name in map(plain_name, fitted):
        for column in set(table.columns_like(name)) - {observed}:
            table.note(
                f"{name} is fitted. To fix it row by row, give "
                f'--column "{name}={table.headers[column]}".'
            )
