"""A fit's result, as a table or as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from spa_gen.cli.options import aligned

Labels = Mapping[str, Sequence[str]]
"""For each parameter with covariates, those of its coefficients."""


class Interval(NamedTuple):
    label: str
    value: float
    low: float
    high: float


def as_json(result: Any, labels: Labels, intervals: Sequence[Interval]) -> str:
    def numbers(names: Any, values: Any) -> dict[str, float | None]:
        return dict(zip(names, map(_number, values), strict=True))

    document = {
        "parameters": numbers(result.parameters, result.parameters.values()),
        "stderr": numbers(result.stderr, result.stderr.values()),
        "loglik": _number(result.loglik),
        "aic": _number(result.aic),
        "converged": bool(result.converged),
        "message": result.message,
        "cov": [list(map(_number, line)) for line in result.cov],
    }
    for key in ("coefficients", "coefficient_stderr") if labels else ():
        document[key] = {
            name: numbers(labels[name], each) for name, each in getattr(result, key).items()
        }
    if intervals:
        document["intervals"] = {
            each.label: numbers(each._fields[1:], each[1:]) for each in intervals
        }
    return json.dumps(document, indent=2)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def as_table(result: Any, labels: Labels, intervals: Sequence[Interval]) -> str:
    estimates = [(name, value, result.stderr[name]) for name, value in result.parameters.items()]
    for name, values in result.coefficients.items():
        own = (f"{name}: {label}" for label in labels[name])
        estimates += zip(own, values, result.coefficient_stderr[name], strict=True)
    rows = [[name, f"{value:.7g}", f"{error:.4g}"] for name, value, error in estimates]
    lines = [
        aligned([["parameter", "estimate", "stderr"], *rows]),
        "",
        f"loglik     {result.loglik:.5f}",
        f"aic        {result.aic:.5f}",
        f"converged  {'yes' if result.converged else 'no'}",
    ]
    if intervals:
        rows = [[label, *(f"{each:.7g}" for each in numbers)] for label, *numbers in intervals]
        lines += ["", aligned([["value", "estimate", "2.5%", "97.5%"], *rows])]
    return "\n".join(lines)
