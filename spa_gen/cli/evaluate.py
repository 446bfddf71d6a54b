"""The eval command."""

import json
from typing import Any

import click

from spa_gen.cli.options import (
    aligned,
    extra_option,
    method_option,
    method_options,
    number_from,
    numbers_from,
    set_option,
)
from spa_gen.errors import MethodError, suggestion

_AT_POINTS = (
    "cdf",
    "sf",
    "pdf",
    "pmf",
    "logcdf",
    "logsf",
    "logpdf",
    "logpmf",
    "loglik",
    "ppf",
    "isf",
    "interval",
    "tvar",
    "stop_loss",
    "limited_mean",
)
_OF_ORDER = ("cumulant", "moment")
_SUMMARIES = ("mean", "var", "std", "skewness", "kurtosis", "median", "support", "cov")
_KERNELS = ("cgf", "gradient", "hessian", "saddlepoint")
_FUNCTIONS = (*_AT_POINTS, *_OF_ORDER, *_SUMMARIES, *_KERNELS)


@click.command("eval", context_settings={"ignore_unknown_options": True})
@click.argument("spec")
@click.argument("function")
@click.argument("values", metavar="[VALUE]...", nargs=-1)
@set_option
@click.option(
    "--given", multiple=True, metavar="x=VALUE", help="For a pair: condition on x or on y."
)
@method_option
@extra_option
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
    help="csv and json keep every digit.",
)
def evaluate(
    spec: str,
    function: str,
    values: tuple[str, ...],
    settings: tuple[str, ...],
    given: tuple[str, ...],
    method: str | None,
    extras: tuple[str, ...],
    form: str,
) -> None:
    """Evaluate FUNCTION of SPEC at each VALUE.

    \b
    At values:  cdf sf pdf pmf logcdf logsf logpdf logpmf loglik ppf isf interval tvar
                stop_loss limited_mean cumulant moment cgf gradient hessian saddlepoint
    With none:  mean var std skewness kurtosis median support cov

    A pair's own functions take each VALUE as X,Y.
    """
    import numpy as np

    from spa_gen.compiler import build

    if unknown := [value for value in values if value.startswith("--")]:
        raise click.NoSuchOption(unknown[0])
    if function not in _FUNCTIONS:
        raise MethodError(f"Unknown function '{function}'. {suggestion(function, _FUNCTIONS)}")
    if (function in _SUMMARIES) == bool(values):
        raise MethodError(f"{function} {'takes no' if values else 'needs at least one'} VALUE.")
    options, parameters, module = (
        method_options(method, extras),
        numbers_from(settings),
        build(spec),
    )
    if options and function not in (*_AT_POINTS, "median"):
        raise MethodError(f"{function} is always exact, and takes no --method or --option.")
    target = _conditioned(module.distribution(**parameters), given)
    arity = 2 if hasattr(target, "marginal") else 1
    if not hasattr(target, function) and (given or function not in _KERNELS):
        raise MethodError(
            f"A pair has no {function}. Add --given x=VALUE."
            if arity == 2
            else f"{function} does not apply to this distribution."
        )
    points = [[number_from(part) for part in value.split(",", arity - 1)] for value in values]
    if any(len(point) != arity for point in points):
        raise MethodError("For a pair, write each VALUE as X,Y, or add --given x=VALUE.")
    if function in _KERNELS:
        result = getattr(module, function)(*np.transpose(points), **parameters)
    elif function in _OF_ORDER:
        result = [getattr(target, function)(*point) for point in points]
    else:
        result = getattr(target, function)(*np.transpose(points), **options)
    columns = {"at": [point[0] if arity == 1 else point for point in points] or [None]}
    for name, column in zip(
        ("value", "error"), result if options.get("full_output") else [result], strict=False
    ):
        column = np.transpose(column) if function == "interval" else np.asarray(column)
        columns[name] = column.tolist() if points else [column.tolist()]
    click.echo(_formatted(columns, function, form))


def _conditioned(distribution: Any, given: tuple[str, ...]) -> Any:
    if not given:
        return distribution
    if not hasattr(distribution, "marginal"):
        raise MethodError("--given is for pairs, and this model is a single variable.")
    condition = numbers_from(given, "--given")
    if list(condition) not in (["x"], ["y"]):
        raise MethodError("--given takes either x=VALUE or y=VALUE.")
    return distribution.given(**condition)


def _formatted(columns: dict[str, list[Any]], function: str, form: str) -> str:
    rows = list(zip(*columns.values(), strict=True))
    if form == "json":
        return json.dumps([dict(zip(columns, row, strict=True)) for row in rows], indent=2)

    def cell(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(cell, value))
        return "" if value is None else repr(value) if form == "csv" else f"{value:.10g}"

    cells = [list(map(cell, row)) for row in rows]
    if form == "csv":
        return "\n".join(",".join(row) for row in [list(columns), *cells])
    table = [[function if name == "value" else name for name in columns], *cells]
    return aligned([row[1:] for row in table] if rows[0][0] is None else table)
