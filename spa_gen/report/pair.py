"""The chapters on a pair of totals: both together, each alone, and one given the other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spa_gen.report import figures
from spa_gen.report.answer import Risk, answer, by_return_period
from spa_gen.report.approximations import comparisons, moments
from spa_gen.report.blocks import Appendix, Block, Chapter, Table, cells_of, chapter
from spa_gen.report.numbers import Value
from spa_gen.report.request import Request
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.single import Distribution


def pair_chapters(dist: PairDistribution, request: Request) -> tuple[list[Chapter], Appendix]:
    """Those of the body, and the appendix."""
    risks = [Risk(dist.marginal(index), request, name) for index, name in enumerate("XY")]
    conditionals: list[Risk] = []
    body = [
        *(chapter(f"The total {risk.name}", answer(risk)) for risk in risks),
        chapter("X and Y together", _joint(dist)),
        chapter("Y given X", _conditional(dist, request, conditionals)),
    ]
    return body, {
        "Moments and densities": _shapes(risks),
        "Approximations": _approximations(risks, conditionals),
    }


def _joint(dist: PairDistribution) -> Iterator[Block]:
    cov = dist.cov()
    with np.errstate(all="ignore"):
        correlation = (
            cov[0, 1] / np.sqrt(cov.diagonal()).prod() if np.isfinite(cov).all() else np.nan
        )
    values = {"Covariance": cov[0, 1], "Correlation": correlation}
    yield Table("Dependence", "", {name: cells_of([Value(each)]) for name, each in values.items()})
    yield figures.of_pair(dist)


def _typical(dist: Distribution) -> float:
    """The median, rounded unless it is an atom. Little is learnt from an atom at the very edge."""
    x = dist.median()
    if x == dist.support()[0] and dist.sf(x) > 0:
        x = dist.isf(dist.sf(x) / 2)
    rounded = float(f"{x:.4g}")
    return rounded if dist.pmf(x) == 0 and dist.pdf(rounded) > dist.pdf(x) / 2 else float(x)


def _conditional(dist: PairDistribution, request: Request, found: list[Risk]) -> Iterator[Block]:
    """Adds its risk to those `found`. It has only two levels, as each of them is costly."""
    x = _typical(dist.marginal(0))
    fewer = replace(request, levels=tuple(sorted({0.5, request.headline})))
    risk = Risk(dist.given(x=x), fewer, f"Y given X = {x:.15g}")
    yield replace(by_return_period(risk), title=f"Given X = {x:.15g}, a typical value")
    found.append(risk)


def _shapes(risks: list[Risk]) -> Iterator[Block]:
    for risk in risks:
        yield moments(risk)
        yield figures.of_variable(risk.dist, risk.name, risk.request)


def _approximations(risks: list[Risk], conditionals: list[Risk]) -> Iterator[Block]:
    for risk in risks:
        yield from comparisons(risk)
    for risk in conditionals:
        yield from comparisons(risk, ["saddlepoint"])
