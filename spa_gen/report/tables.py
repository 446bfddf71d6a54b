"""The report's tables. A number that drew an accuracy warning carries it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.numerics.reporting import counting_warnings

APPROXIMATIONS = {
    "saddlepoint": "Saddlepoint",
    "normal": "Normal",
    "translated_gamma": "Translated gamma",
    "normal_power": "Normal power",
}
_DIGITS = 6
"""The loosest default tolerance of the exact method gives this many."""


class Cell(NamedTuple):
    text: str
    error: str = ""
    warning: str = ""


_INAPPLICABLE = Cell("does not apply")


@dataclass(frozen=True)
class Table:
    title: str
    about: str
    headers: list[str]
    rows: list[list[Cell]]
    notes: tuple[str, ...] = ()
    kind = "table"

    @property
    def warnings(self) -> list[str]:
        return list(
            dict.fromkeys(cell.warning for row in self.rows for cell in row if cell.warning)
        )


class _Value(NamedTuple):
    number: float
    warning: str


def number_text(value: float) -> str:
    if np.isnan(value):
        return "undefined"
    if np.isinf(value):
        return "infinite" if value > 0 else "minus infinity"
    if 10 ** (_DIGITS - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{_DIGITS}g}"


def _evaluated(function: Callable[..., Any], points: Sequence[float]) -> list[_Value]:
    """A warning counts poor values without naming them, so after one each is taken alone."""
    with counting_warnings() as complaints:
        numbers = function(points)
    if complaints and len(points) > 1:
        return [value for point in points for value in _evaluated(function, [point])]
    warning = " ".join(f"Marked values {complaint}." for complaint in complaints)
    return [_Value(float(number), warning) for number in numbers]


def _cell(value: _Value) -> Cell:
    return Cell(number_text(value.number), warning=value.warning)


def _summary(function: Callable[[], Any]) -> Cell:
    return _cell(*_evaluated(lambda _: [function()], [0.0]))


def _level(level: float) -> Cell:
    return Cell(f"{100 * level:g}%")


def moments(dist: Distribution) -> Table:
    summaries = {
        "Mean": dist.mean,
        "Variance": dist.var,
        "Standard deviation": dist.std,
        "Skewness": dist.skewness,
        "Excess kurtosis": dist.kurtosis,
    }
    return Table("Moments", "", list(summaries), [list(map(_summary, summaries.values()))])


def joint_moments(dist: PairDistribution) -> Table:
    mean, cov = dist.mean(), dist.cov()
    with np.errstate(all="ignore"):
        deviations = np.sqrt(cov.diagonal())
        correlation = cov[0, 1] / deviations.prod() if np.isfinite(cov).all() else np.nan
    values = {
        "Mean of X": mean[0],
        "Mean of Y": mean[1],
        "Covariance": cov[0, 1],
        "Correlation": correlation,
    }
    return Table("Moments", "", list(values), [[Cell(number_text(v)) for v in values.values()]])


def at_levels(
    dist: Distribution, name: str, levels: Sequence[float], methods: Iterable[str] = APPROXIMATIONS
) -> Iterator[Table]:
    """The exact risk measures, then the approximations' quantiles and their tails."""
    quantiles, tvars = (_evaluated(function, levels) for function in (dist.ppf, dist.tvar))
    rows = zip(levels, quantiles, tvars, strict=True)
    yield Table(
        "Quantiles and TVaR",
        "By the exact method. TVaR (tvar) is the mean of the outcomes beyond the level.",
        ["Level", "Quantile", "TVaR"],
        [[_level(level), _cell(quantile), _cell(tvar)] for level, quantile, tvar in rows],
    )
    approximate = _comparison(
        "Approximate quantiles",
        "Under each value is its error, relative to the exact one.",
        {"Level": list(map(_level, levels))},
        _Compared(dist.ppf, levels, quantiles),
        methods,
    )
    yield approximate
    if all(cell == _INAPPLICABLE for cell in approximate.rows[0][2:]):
        return
    places = list({value.number: value for value in quantiles}.values())
    points = [value.number for value in places]
    yield _comparison(
        "Approximate tail probabilities",
        f"P({name} > value) at the exact quantiles, each with its relative error.",
        {"Value": list(map(_cell, places))},
        _Compared(dist.sf, points, _evaluated(dist.sf, points)),
        methods,
    )


class _Compared(NamedTuple):
    function: Callable[..., Any]
    points: Sequence[float]
    exact: list[_Value]


def _comparison(
    title: str,
    about: str,
    first: dict[str, list[Cell]],
    compared: _Compared,
    methods: Iterable[str],
) -> Table:
    function, points, exact = compared
    columns = first | {"Exact": list(map(_cell, exact))}
    refusals: dict[str, list[str]] = {}
    for method in methods:
        header = APPROXIMATIONS[method]
        try:
            values = _evaluated(partial(function, method=method), points)
        except MethodError as error:
            refusals.setdefault(str(error), []).append(header)
            columns[header] = [_INAPPLICABLE] * len(points)
        else:
            columns[header] = [
                _cell(value)._replace(error=_error_text(value.number, true.number))
                for value, true in zip(values, exact, strict=True)
            ]
    notes = tuple(f"{', '.join(headers)}: {reason}" for reason, headers in refusals.items())
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Table(title, about, list(columns), rows, notes)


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
