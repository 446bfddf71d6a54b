"""The head of a report: what to expect, and how bad it can get."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spa_gen.progress import task
from spa_gen.report import figures
from spa_gen.report.blocks import (
    Block,
    Cell,
    Figures,
    Picture,
    Table,
    alike,
    amount,
    cells_of,
    words,
)
from spa_gen.report.numbers import Value, evaluated, level_texts, number_text
from spa_gen.report.request import LARGEST, TOTAL, Request, period_text
from spa_gen.runtime.distributions.single import Distribution


class Claims(NamedTuple):
    """The distributions of the number of claims, and of their total before any terms on it."""

    number: Distribution
    total: Distribution
    has_terms: bool
    """Whether each claim is under treaty terms, and so may pay nothing."""


class Risk:
    """One variable's exact values at a request's levels, each worked out once."""

    def __init__(
        self, dist: Distribution, request: Request, name: str = TOTAL, **options: float
    ) -> None:
        self.dist, self.request, self.name, self.options = dist, request, name, options
        self.headline = request.levels.index(request.headline)

    @cached_property
    def mean(self) -> Value:
        return evaluated(self.dist.mean)[0]

    @cached_property
    def quantiles(self) -> list[Value]:
        with task("VaR"):
            return evaluated(self.dist.ppf, self.request.levels, **self.options)

    @cached_property
    def tvars(self) -> list[Value]:
        with task("TVaR"):
            return evaluated(self.dist.tvar, self.request.levels, **self.options)


def answer(risk: Risk, claims: Claims | None = None) -> Iterator[Block]:
    yield _figures(risk, claims)
    yield by_return_period(risk)
    yield curve(risk)


def curve(risk: Risk) -> Picture:
    quantiles = [each.number for each in risk.quantiles]
    return figures.exceedance(risk.dist, risk.request, quantiles, risk.name)


def by_return_period(risk: Risk, more: Mapping[str, list[Value]] = {}) -> Table:
    request, period = risk.request, period_text(risk.request.headline)
    amounts = {"VaR": risk.quantiles, "TVaR": risk.tvars, **more}
    return Table(
        "VaR and TVaR by return period",
        f"At {period}, {risk.name} exceeds the value at risk (VaR) with a chance of at most "
        f"{period}. The tail value at risk (TVaR), or expected shortfall, is the average of those "
        "worst outcomes.",
        {
            "Return period": words(list(map(period_text, request.levels))),
            "Level": list(map(Cell, level_texts(request.levels))),
            **alike({request.in_unit(key): own for key, own in amounts.items()}, request),
        },
        stressed=risk.headline,
    )


def _figures(risk: Risk, claims: Claims | None) -> Figures:
    request = risk.request
    label = "Expected largest claim" if risk.name == LARGEST else "Expected total"
    cells, about = {label: amount(risk.mean, request)}, []
    if claims:
        (count,), (total,) = evaluated(claims.number.mean), evaluated(claims.total.mean)
        (cells["Expected number of claims"],) = cells_of([count], number_text)
        if 0 < count.number < np.inf:
            cells["Expected claim"] = amount(total.over(count.number), request)
        if claims.total is not risk.dist:
            about.append("Claims are taken before any terms on the total, or amounts added to it.")
        if claims.has_terms:
            about.append(
                "Every loss counts as a claim, even if its terms pay nothing. "
                "The expected claim is the average paid for each loss."
            )
    cells["Standard deviation"] = amount(evaluated(risk.dist.std)[0], request)
    return Figures(_sentence(risk), cells, " ".join(about))


def _sentence(risk: Risk) -> str:
    request, mean = risk.request, amount(risk.mean, risk.request).text
    as_in_table = alike({"VaR": risk.quantiles, "TVaR": risk.tvars}, request).values()
    var_text, tvar_text = (request.amount(cells[risk.headline].text) for cells in as_in_table)
    return (
        f"The expected value of {risk.name} is {mean}. "
        f"At {period_text(risk.request.headline)}, its VaR is {var_text} "
        f"and its TVaR is {tvar_text}."
    )
