"""The eval command."""

import csv
import io
import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from spa_gen.cli.options import (
    aligned,
    argument_from,
    extra_option,
    function_from,
    largest_option,
    method_option,
    method_options,
    number_from,
    numbers_from,
    sensitivities_option,
    set_option,
)
from spa_gen.company.reader import is_portfolio_file, read_company
from spa_gen.compiler import build
from spa_gen.errors import MethodError
from spa_gen.functions import (
    KERNELS,
    OF_AMOUNT,
    OF_FUNCTION,
    OF_ORDER,
    OF_PROBABILITY,
    SUMMARIES,
    WITH_METHOD,
    function_called,
    require_probability,
)
from spa_gen.names import plain_name
from spa_gen.progress import task
from spa_gen.runtime.scenarios.scheme import is_from_scenarios

_SUMMARIES = (*SUMMARIES, "cov")
_SHARES = "contributions"
_FROM_SCENARIOS = "Note: This comes from scenarios, and by default is good to three digits."
_FUNCTIONS = (*OF_AMOUNT, *OF_PROBABILITY, *OF_FUNCTION, *OF_ORDER, *_SUMMARIES, *KERNELS, _SHARES)

Row = dict[str, Any]


@click.command("eval", context_settings={"ignore_unknown_options": True})
@click.argument("spec")
@click.argument("function")
@click.argument("values", metavar="[VALUE]...", nargs=-1)
@set_option
@click.option(
    "--given", multiple=True, metavar="x=VALUE", help="For a pair: condition on x or on y."
)
@largest_option
@sensitivities_option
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
    largest: bool,
    sensitivities: bool,
    method: str | None,
    extras: tuple[str, ...],
    form: str,
) -> None:
    """Evaluate FUNCTION of SPEC at each VALUE.

    \b
    At levels, such as 0.995, 99.5% or '1 in 200':
        ppf (or VaR, quantile), tvar (or TVaR, ES, CVaR), isf, interval
    At other values:
        cdf sf pdf pmf logcdf logsf logpdf logpmf loglik stop_loss limited_mean
        cumulant moment cgf gradient hessian saddlepoint
    With no value:
        mean var (the variance) std skewness kurtosis median support cov

    \b
    expect x^2 [--option lb=0] [--option ub=10]
    price wang --option parameter=0.4    (or hazard, dual, or a formula of s)
    reinstatement_premium LIMIT --option rates=1,0.5 [--option deductible=50]

    A pair's own functions take each VALUE as X,Y.

    SPEC may be a portfolio file. Then --set takes LINE.NAME=VALUE, and contributions gives each
    line's share of the TVaR at a level, or with --option measure=var of the VaR.
    """
    options, parameters = method_options(method, extras), numbers_from(settings)
    function = function_called(function, _FUNCTIONS, bool(values))
    _check_usage(function, values, options)
    with task(function):
        target = _target(spec, function, parameters, given, largest)
        points = [_point_from(target, function, value, parameters) for value in values]
        if function == _SHARES:
            rows = _shares(target, points, options)
        elif function in OF_FUNCTION:
            rows = [_row_for(target, function, text, options) for text in values]
        else:
            rows = _rows(target, function, points, parameters if function in KERNELS else options)
        if sensitivities:
            _add_derivatives(rows, target, function, points, options)
    is_rough = function in WITH_METHOD or function in (_SHARES, "std", "var")
    if is_rough and "full_output" not in options and _has_scenarios(target):
        click.echo(_FROM_SCENARIOS, err=True)
    if form == "json":
        click.echo(_as_json(rows))
    else:
        click.echo(_as_csv(rows) if form == "csv" else _as_table(rows, function))


def _has_scenarios(target: Any) -> bool:
    return hasattr(target, "ppf") and is_from_scenarios(target)


def _target(
    spec: str, function: str, parameters: dict[str, float], given: tuple[str, ...], largest: bool
) -> Any:
    """What has the function: a distribution, or for a kernel the module."""
    module: Any = None if is_portfolio_file(spec) else build(spec)
    whole = module.distribution(**parameters) if module else read_company(Path(spec), parameters)[0]
    distribution = _conditioned(whole, given)
    is_pair = hasattr(distribution, "marginal")
    if largest:
        if is_pair:
            raise MethodError("--largest needs a model of one variable, and this is a pair.")
        distribution = distribution.largest()
    if function in KERNELS and module and not (given or largest):
        return module
    if function == _SHARES and module:
        raise MethodError("contributions needs a portfolio file. For a table's rows, use batch.")
    if hasattr(distribution, function):
        return distribution
    if is_pair:
        raise MethodError(f"A pair has no {function}. Add --given x=VALUE.")
    raise MethodError(f"{function} does not apply to this distribution.")


def _point_from(target: Any, function: str, text: str, parameters: dict[str, float]) -> Any:
    if function in OF_FUNCTION:
        return function_from(function, text)
    distribution = target.distribution(**parameters) if function in KERNELS else target
    return _pair_from(text) if hasattr(distribution, "marginal") else argument_from(function, text)


def _add_derivatives(
    rows: list[Row], target: Any, function: str, points: list[Any], options: dict[str, Any]
) -> None:
    if not hasattr(target, "sensitivities"):
        raise MethodError("--sensitivities is for the functions of one variable's distribution.")
    if function == _SHARES:
        raise MethodError("contributions have no derivatives. Ask for those of tvar.")
    own = {key: value for key, value in options.items() if key != "full_output"}
    own = own if function in WITH_METHOD else {}
    for row, arguments in zip(rows, [[each] for each in points] or [[]], strict=True):
        found = target.sensitivities(function, *arguments, **own)
        row |= {f"d/d {plain_name(name)}": each.tolist() for name, each in found.items()}


def _check_usage(function: str, values: tuple[str, ...], options: dict[str, Any]) -> None:
    # Click lets unknown options through, so that a negative VALUE is not taken for one.
    if unknown := [value for value in values if value.startswith("--")]:
        raise click.NoSuchOption(unknown[0])
    if function in _SUMMARIES and values:
        raise MethodError(f"{function} takes no VALUE.")
    if function not in _SUMMARIES and not values:
        raise MethodError(f"{function} needs at least one VALUE.")
    if options and options != {"method": "exact"} and function not in (*WITH_METHOD, _SHARES):
        raise MethodError(f"{function} is always exact, and takes no --method or --option.")
    for value in values if function in (*OF_PROBABILITY, _SHARES) else ():
        require_probability(function, argument_from(function, value))


def _conditioned(distribution: Any, given: tuple[str, ...]) -> Any:
    if not given:
        return distribution
    if not hasattr(distribution, "marginal"):
        raise MethodError("--given is for pairs, and this model is a single variable.")
    condition = numbers_from(given, "--given")
    if list(condition) not in (["x"], ["y"]):
        raise MethodError("--given takes either x=VALUE or y=VALUE.")
    return distribution.given(**condition)


def _pair_from(text: str) -> list[float]:
    if text.count(",") != 1:
        raise MethodError("For a pair, write each VALUE as X,Y, or add --given x=VALUE.")
    return [number_from(part) for part in text.split(",")]


def _rows(target: Any, function: str, points: list[Any], keywords: dict[str, Any]) -> list[Row]:
    """One for each point, or a single one for a summary."""
    call = getattr(target, function)
    if function in OF_ORDER:
        return [{"at": order, "value": float(call(order))} for order in points]
    if function in _SUMMARIES and function not in WITH_METHOD:
        keywords = {}
    arguments = np.atleast_2d(np.transpose(points)) if points else ()
    result = call(*arguments, **keywords)
    with_error = function in WITH_METHOD and keywords.get("full_output")
    columns: dict[str, list[Any]] = {"at": points or [None]}
    for name, column in zip(("value", "error"), result if with_error else [result], strict=False):
        column = np.transpose(column) if function == "interval" else np.asarray(column)
        columns[name] = column.tolist() if points else [column.tolist()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _shares(portfolio: Any, levels: list[float], options: dict[str, Any]) -> list[Row]:
    """One row for each line at each level."""
    if "line" in options:
        raise MethodError("eval gives the shares of whole lines. For line=, use Python.")
    rows = []
    for level in levels:
        found = np.atleast_2d(portfolio.contributions(level, **options)).T.tolist()
        for name, numbers in zip(portfolio.labels, found, strict=True):
            own = zip(("value", "error"), numbers, strict=False)
            rows.append({"at": level, "line": name, **dict(own)})
    return rows


def _row_for(target: Any, function: str, text: str, keywords: dict[str, Any]) -> Row:
    result = getattr(target, function)(function_from(function, text), **keywords)
    return {"at": text} | dict(
        zip(("value", "error"), np.atleast_1d(result).tolist(), strict=False)
    )


def _as_json(rows: list[Row]) -> str:
    """JSON has no words for these. Readers take a number beyond their range as infinite."""
    return json.dumps(rows, indent=2).replace("Infinity", "1e999").replace("NaN", "null")


def _cell(value: Any, style: str) -> str:
    if isinstance(value, list):
        return " ".join(_cell(item, style) for item in value)
    if isinstance(value, str):  # A spreadsheet would take a leading sign for a formula of its own.
        return f"({value})" if value.lstrip()[:1] in "+-=@" else value
    return "" if value is None else format(value, style)


def _as_csv(rows: list[Row]) -> str:
    lines = [list(rows[0]), *([_cell(value, "") for value in row.values()] for row in rows)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(lines)
    return text.getvalue().removesuffix("\n")


def _as_table(rows: list[Row], function: str) -> str:
    names = [name for name, value in rows[0].items() if value is not None]
    header = [function if name == "value" else name for name in names]
    return aligned([header, *([_cell(row[name], ".10g") for name in names] for row in rows)])
