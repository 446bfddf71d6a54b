"""The chapter on one line's treaties: gross, ceded and net side by side, and each treaty."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from spa_gen.report import figures
from spa_gen.report.answer import Risk
from spa_gen.report.blocks import Block, Cell, Table, alike, cells_of, words
from spa_gen.report.numbers import MISSED, Value, evaluated, number_text
from spa_gen.report.request import Request, period_text
from spa_gen.runtime.programmes.programme import Programme
from spa_gen.runtime.programmes.treaties import ExcessOfLoss, QuotaShare
from spa_gen.runtime.scenarios.scheme import is_from_scenarios

_ROUGH = 5e-3
"""For quantiles from scenarios. They are read side by side, and a fifth of it takes minutes."""


def reinsurance(programme: Programme, request: Request) -> Iterator[Block]:
    totals = {"Gross": programme.gross, "Ceded": programme.ceded, "Net": programme.net}
    risks = {
        name: Risk(total, request, rtol=_ROUGH)
        if is_from_scenarios(total)
        else Risk(total, request)
        for name, total in totals.items()
    }
    amounts = {
        name: [
            risk.mean,
            *risk.quantiles,
            *evaluated(risk.dist.tvar, request.headline, **risk.options),
        ]
        for name, risk in risks.items()
    }
    measures = [f"VaR at {period_text(level)}" for level in request.levels]
    yield Table(
        "Gross, ceded and net",
        "The means add up. The other figures need not, as ceded and net are not at their worst in "
        f"the same years.{request.on_amounts}",
        {
            "Figure": words(["Expected", *measures, f"TVaR at {period_text(request.headline)}"]),
            **alike(amounts, request),
        },
        stressed=1 + request.levels.index(request.headline),
    )
    curves = {name: (r.dist, [each.number for each in r.quantiles]) for name, r in risks.items()}
    yield figures.side_by_side(curves, request)
    yield _treaties(programme, request)


def _treaties(programme: Programme, request: Request) -> Table:
    def value(number: float, error: float, is_poor: bool) -> Value:
        return Value(number, MISSED, error) if is_poor else Value(number, blur=np.nan_to_num(error))

    columns = zip(*programme._measured_table(), strict=True)
    mean, std, attach, exhaust, premium = (list(map(value, *each)) for each in columns)
    return Table(
        "Treaties",
        "They apply in this order. Attach is the chance that a treaty pays anything in a year, and "
        "exhaust that it pays its annual limit. The pure premium allows for reinstatement "
        f"premiums.{request.on_amounts}",
        {
            "Treaty": [
                Cell(name, _terms_of(each, request), is_number=False)
                for name, each in programme._terms.items()
            ],
            **alike({"Expected": mean, "Std": std, "Pure premium": premium}, request),
            "Attach": _chances(attach),
            "Exhaust": _chances(exhaust),
        },
    )


def _chances(values: list[Value]) -> list[Cell]:
    """They show three digits, so an error beyond the fourth is not worth a mark."""
    cells = []
    for value in (each.over(0.01) for each in values):
        if value.error is not None and value.error < 1e-4 * value.number:
            value = Value(value.number)
        (cell,) = cells_of([value], "{:.3g}".format)
        cells.append(cell._replace(text=f"{cell.text}%", below=cell.below and f"{cell.below}%"))
    return cells


def _terms_of(treaty: Any, request: Request) -> str:
    share = f"{100 * treaty.share:.4g}%"
    if isinstance(treaty, QuotaShare):
        return f"{share} quota share"
    shown = {
        each.name: "unlimited" if own == np.inf else number_text(own / request.divisor)
        for each in fields(treaty)
        if isinstance(own := getattr(treaty, each.name), float)
    }
    layer = f"{share} of " * (treaty.share < 1) + f"{shown['limit']} xs {shown['deductible']}"
    if not isinstance(treaty, ExcessOfLoss):
        return f"{layer} on the year"
    terms = [f"{layer} on each loss"]
    if treaty.annual_deductible:
        terms.append(f"annual deductible {shown['annual_deductible']}")
    if treaty.reinstatements:
        rates = ", ".join(f"{100 * each:.4g}%" for each in treaty.reinstatements)
        terms.append(f"reinstated at {rates}")
    elif treaty.annual_limit < np.inf:
        terms.append(f"annual limit {shown['annual_limit']}")
    return "; ".join(terms)
