"""Which parameters move the headline figures most."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spa_gen.names import plain_name
from spa_gen.report.answer import Risk
from spa_gen.report.blocks import Block, Cell, Table, cells_of, words
from spa_gen.report.numbers import MISSED, Value
from spa_gen.report.request import period_text
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.scenarios.scheme import is_from_scenarios

_RISE, _RTOL = 0.01, 1e-5
_ROUGH = 0.02
"""An effect is marked if its error passes this share of the largest one."""


def drivers(risk: Risk, values: Mapping[str, Any]) -> Iterator[Block]:
    """A total with only atoms has a VaR that moves in steps, so there the TVaR stands alone."""
    request, tvar = risk.request, risk.tvars[risk.headline].number
    names = [name for name, value in values.items() if np.any(np.isfinite(value) & (value != 0))]
    if not (names and np.isfinite(tvar) and tvar) or is_from_scenarios(risk.dist):
        return
    calls = {"TVaR": "tvar"} | ({} if risk.dist._part.facts.density.empty else {"VaR": "ppf"})
    effects = {label: _effects(risk, call, values, names) for label, call in calls.items()}
    ranked = sorted(effects["TVaR"], key=lambda name: -abs(effects["TVaR"][name].number))
    if not ranked:
        return
    columns = {"Parameter": words(list(map(plain_name, ranked)))}
    for label, own in reversed(effects.items()):
        numbers = [request.scaled(own[name]) for name in ranked]
        columns[request.in_unit(f"Change in {label}")] = cells_of(numbers, _format_for(numbers))
    columns["% of TVaR"] = [Cell(f"{effects['TVaR'][name].number / tvar:+z.2%}") for name in ranked]
    in_rows = " A parameter that differs by row rises in every row." * any(
        map(np.ndim, values.values())
    )
    yield Table(
        f"A rise of 1% in each parameter, at {period_text(request.headline)}",
        f"These come from derivatives, with the other parameters held as they are.{in_rows}",
        columns,
    )


def _effects(
    risk: Risk, call: str, values: Mapping[str, Any], names: list[str]
) -> dict[str, Value]:
    with counting_warnings():
        level = risk.request.headline
        slopes, errors = risk.dist.sensitivities(call, level, rtol=_RTOL, full_output=True)
    found = {}
    for name in (name for name in names if name in slopes):
        rises = _RISE * np.where(np.isfinite(values[name]), values[name], 0.0)
        # A factor's parameter has one derivative, even where it is a column.
        rises = rises if np.ndim(slopes[name]) else np.ravel(rises)[0]
        found[name] = np.sum(rises * slopes[name]), np.sum(abs(rises) * errors[name])
    largest = np.nanmax([0, *(abs(effect) for effect, _ in found.values())])
    return {
        name: Value(effect) if error <= _ROUGH * largest else Value(effect, MISSED, error)
        for name, (effect, error) in found.items()
    }


def _format_for(effects: list[Value]) -> Any:
    """With a sign, and three digits of the largest."""
    largest = np.nanmax([0, *(abs(each.number) for each in effects)])
    decimals = int(np.clip(2 - np.floor(np.log10(largest or 1)), 0, 15))
    return lambda number: f"{number:+z,.{decimals}f}" if np.isfinite(number) else "undefined"
