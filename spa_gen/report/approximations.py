"""The appendix's tables: the moments, and each approximation beside the exact value."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.report.answer import Risk
from spa_gen.report.blocks import Cell, Table, cells_of
from spa_gen.report.numbers import Value, evaluated, format_for, level_texts
from spa_gen.runtime.numerics.reporting import counting_warnings

APPROXIMATIONS = {
    "saddlepoint": "Saddlepoint",
    "normal": "Normal",
    "translated_gamma": "Translated gamma",
    "normal_power": "Normal power",
}
_INAPPLICABLE = Cell("does not apply")


def moments(risk: Risk) -> Table:
    dist, request = risk.dist, risk.request
    summaries = {
        "Mean": (dist.mean, 1),
        "Variance": (dist.var, 2),
        "Standard deviation": (dist.std, 1),
        "Skewness": (dist.skewness, 0),
        "Excess kurtosis": (dist.kurtosis, 0),
    }
    return Table(
        f"Moments of {risk.name}",
        f"Amounts are in {request.measure}, and the variance in their square."
        * bool(request.scale),
        {
            key: cells_of([evaluated(call)[0].over(request.divisor**power)])
            for key, (call, power) in summaries.items()
        },
    )


def comparisons(risk: Risk, methods: Iterable[str] = APPROXIMATIONS) -> Iterator[Table]:
    """The approximations' quantiles, and then their tails."""
    dist, levels, name = risk.dist, risk.request.levels, risk.name
    # Terms round a total: each value of their CGF takes many inversions.
    if dist._part.structure.left_out:
        methods = [each for each in methods if each != "saddlepoint"]
    request = risk.request
    text = format_for(request.scaled(each).number for each in risk.quantiles)
    columns, notes = _compared(dist.ppf, levels, risk.quantiles, methods, text, request.divisor)
    yield Table(
        f"Approximate VaR of {name}",
        "The report's own figures are exact, and rest on none of these methods. "
        f"Under each value is its error, relative to the exact one.{request.on_amounts}",
        {"Level": list(map(Cell, level_texts(levels))), **columns},
        notes,
    )
    if all(column[0] == _INAPPLICABLE for column in list(columns.values())[1:]):
        return
    places = list({value.number: value for value in risk.quantiles}.values())
    points = [value.number for value in places]
    columns, _ = _compared(dist.sf, points, evaluated(dist.sf, points), methods, "{:.3e}".format)
    yield Table(
        f"Approximate tail probabilities of {name}",
        "The chance of exceeding each exact VaR, with its relative error.",
        {request.in_unit("Amount"): cells_of([*map(request.scaled, places)], text), **columns},
    )


def _compared(
    function: Callable[..., Any],
    points: Sequence[float],
    exact: list[Value],
    methods: Iterable[str],
    text: Callable[[float], str],
    divisor: float = 1.0,
) -> tuple[dict[str, list[Cell]], tuple[str, ...]]:
    """A column for each method, and the reasons of those that do not apply."""
    columns = {"Exact": cells_of([each.over(divisor) for each in exact], text)}
    refusals: dict[str, list[str]] = {}
    for method in methods:
        header = APPROXIMATIONS[method]
        try:
            values = _approximated(partial(function, method=method), points)
        except MethodError as error:
            refusals.setdefault(_without_advice(str(error)), []).append(header)
            columns[header] = [_INAPPLICABLE] * len(points)
        else:
            columns[header] = [
                Cell(text(number / divisor), _error_text(number, true.number), warning)
                for (number, warning, *_), true in zip(values, exact, strict=True)
            ]
    return columns, tuple(f"{', '.join(names)}: {reason}" for reason, names in refusals.items())


def _approximated(function: Callable[..., Any], points: Sequence[float]) -> list[Value]:
    """A warning counts poor values without naming them, so after one each is taken alone."""
    with counting_warnings() as complaints:
        numbers = function(points)
    if complaints and len(points) > 1:
        return [value for point in points for value in _approximated(function, [point])]
    warning = " ".join(_without_advice(f"Marked values {each}.") for each in complaints)
    return [Value(float(number), warning) for number in numbers]


def _without_advice(message: str) -> str:
    """Advice to use the exact method would read as if the report had not."""
    return re.sub(r"[.;] [^.;]*method='exact'.*", ".", message)


def _error_text(value: float, exact: float) -> str:
    if not np.isfinite(value - exact):
        return ""
    if value == exact:
        return "no error"
    if exact == 0:
        return f"{value:+.2g} absolute"
    percent = 100 * (value - exact) / abs(exact)
    if abs(percent) < 1e-3:
        return "under 0.001%"
    return f"{percent:+,.0f}%" if abs(percent) >= 10 else f"{percent:+.2g}%"
