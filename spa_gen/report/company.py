"""The chapters on a company: its capital, each line's part in that, and what joins the lines."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spa_gen.company.reader import Company, Line
from spa_gen.progress import counted, task
from spa_gen.report import figures
from spa_gen.report.answer import Risk, by_return_period, curve
from spa_gen.report.basis import Source, rows_text, source_of
from spa_gen.report.blocks import (
    Block,
    Cell,
    Chapter,
    Figures,
    Table,
    Text,
    alike,
    amount,
    chapter,
    percents,
    words,
)
from spa_gen.report.numbers import Value, combined, evaluated
from spa_gen.report.reinsurance import reinsurance
from spa_gen.report.request import period_text
from spa_gen.runtime.portfolios.copulas import GaussianCopula
from spa_gen.runtime.portfolios.portfolio import Portfolio

_LINES_DRAWN, _WIDEST_MATRIX, _PAIRS_LISTED = 20, 8, 30
_COPULAS = {
    "GaussianCopula": "a Gaussian copula",
    "TCopula": "a t copula with {df:g} degrees of freedom, under which extremes come together "
    "more often than under a Gaussian one",
    "ClaytonCopula": "a Clayton copula with theta {theta:g}, under which low totals come together",
    "GumbelCopula": "a Gumbel copula with theta {theta:g}, under which high totals come together",
}


def company_chapters(company: Company, risk: Risk) -> list[Chapter]:
    body = [
        chapter("Summary", _summary(risk, any(each.programme for each in company.lines.values())))
    ]
    if len(company.lines) > 1:
        body.append(chapter("By line", _by_line(company.portfolio, risk)))
        body.append(chapter("Dependence", _dependence(company.portfolio, risk)))
    for name, line in company.lines.items():
        if line.programme:
            body.append(
                chapter(f"Reinsurance of {name}", reinsurance(line.programme, risk.request))
            )
    return body


def _above(value: Value, mean: Value) -> Value:
    return combined([value, mean], (1, -1))


def _summary(risk: Risk, is_net: bool) -> Iterator[Block]:
    request, period = risk.request, period_text(risk.request.headline)
    capitals = [_above(each, risk.mean) for each in risk.quantiles]
    table = by_return_period(risk, {"Capital": capitals})
    var, tvar, capital = (
        cells[risk.headline]._replace(text=request.amount(cells[risk.headline].text))
        for cells in list(table.columns.values())[2:]
    )
    blur = max(each.blur for each in (*risk.quantiles, *risk.tvars, risk.mean))
    mean = amount(risk.mean._replace(blur=blur), request)  # Rounded as its neighbours are.
    yield Figures(
        f"The expected total is {mean.text}. At {period} its VaR is {var.text}, "
        f"so the capital above the mean is {capital.text}.",
        {
            "Expected total": mean,
            f"VaR at {period}": var,
            "Capital above the mean": capital,
            f"TVaR at {period}": tvar,
        },
        "Lines are taken net of their treaties, and before any premiums." * is_net,
    )
    yield replace(table, about=f"{table.about} Capital is the VaR less the expected total.")
    yield curve(risk)


def _by_line(portfolio: Portfolio, risk: Risk) -> Iterator[Block]:
    request, level, period = risk.request, risk.request.headline, period_text(risk.request.headline)
    means, quantiles, tvars = zip(
        *(
            (*evaluated(line.mean), *evaluated(line.ppf, level), *evaluated(line.tvar, level))
            for line in counted(list(portfolio.lines.values()), "lines alone")
        ),
        strict=True,
    )
    with task("shares"):
        of_var = evaluated(portfolio.contributions, level, measure="var")
        of_tvar = evaluated(portfolio.contributions, level)
    capital = _above(risk.quantiles[risk.headline], risk.mean)
    capitals = {
        "Capital alone": list(map(_above, quantiles, means)),
        "Share of capital": list(map(_above, of_var, means)),
    }
    yield _lines_table(
        f"Capital by line at {period}",
        "Capital alone is a line's own VaR less its mean. Its share is what it costs above its "
        "mean, on average, where the company's total is at the VaR.",
        portfolio,
        risk,
        {"Expected": list(means), **capitals},
        capital,
    )
    drawn = np.argsort([-each.number for each in capitals["Share of capital"]])[:_LINES_DRAWN]
    if np.isfinite(capital.number):
        yield figures.bars(
            "lines",
            f"Capital at {period}: each line alone, and its share",
            [portfolio.labels[index] for index in drawn],
            {key: [own[index].number for index in drawn] for key, own in capitals.items()},
            request,
            f"The {drawn.size} lines with the largest shares." * (drawn.size < len(means)),
        )
    yield _lines_table(
        f"TVaR by line at {period}",
        "A line's share is its average cost in the company's worst outcomes.",
        portfolio,
        risk,
        {"Expected": list(means), "TVaR alone": list(tvars), "Share of TVaR": of_tvar},
        risk.tvars[risk.headline],
    )


def _lines_table(
    title: str,
    about: str,
    portfolio: Portfolio,
    risk: Risk,
    columns: dict[str, list[Value]],
    whole: Value,
) -> Table:
    """The columns are the means, the figures alone, and the shares of the `whole`."""
    request, (_, alone, shares) = risk.request, columns.values()
    totals = risk.mean, combined(alone), whole
    amounts = {
        key: [*own, total] for (key, own), total in zip(columns.items(), totals, strict=True)
    }
    amounts["Benefit"] = list(map(_above, [*alone, totals[1]], [*shares, whole]))
    benefit, cells, notes = amounts["Benefit"][-1], alike(amounts, request), list[str]()
    if np.isfinite(benefit.number):
        part = percents([benefit], totals[1])[0].text
        notes.append(
            f"The diversification benefit is {request.amount(cells['Benefit'][-1].text)}"
            + f", or {part} of the sum of the lines alone" * bool(part)
            + "."
            + " A VaR can be more than the sum of its parts." * bool(benefit.number < -benefit.blur)
        )
    return Table(
        title,
        f"{about} The benefit is the figure alone, less the share.{request.on_amounts}",
        {
            "Line": words([*portfolio.labels, "All lines"]),
            **cells,
            "% of the whole": percents([*shares, whole], whole),
        },
        tuple(notes),
        footers=1,
    )


def _dependence(portfolio: Portfolio, risk: Risk) -> Iterator[Block]:
    if (copula := portfolio.copula) is None:
        shared = any(line._has_factors for line in portfolio.lines.values())
        yield Text(
            "The lines are taken to be independent"
            + ", except that factors of one name are one draw for all lines" * shared
            + ". Lines that rose and fell together would need more capital."
        )
        return
    arguments, level = copula._arguments, risk.request.headline
    matrix: Any = arguments.get("correlation")
    sentence = f"The lines are joined by {_COPULAS[type(copula).__name__].format(**arguments)}."
    if matrix is not None and not matrix.ndim:
        sentence += f" Each two of them have the correlation {matrix:g}."
    apart = Portfolio(portfolio.lines, GaussianCopula(0))
    capital = _above(evaluated(apart.ppf, level)[0], risk.mean)
    if np.isfinite(capital.number) and not capital.warning:
        sentence += (
            f" If they were independent, the capital at {period_text(level)} would be "
            f"{amount(capital, risk.request).text}."
        )
    yield Text(sentence)
    if isinstance(copula, GaussianCopula) and np.ndim(matrix):
        yield _correlations(copula._matrix(portfolio.labels), portfolio.labels)


def _correlations(matrix: np.ndarray, labels: list[str]) -> Table:
    """A matrix that is too wide for a page is listed by its strongest pairs."""
    about = "These are the copula's own. The correlations of the amounts are mostly lower."
    if len(labels) <= _WIDEST_MATRIX:
        # A space keeps a user's label apart from the report's own header.
        own = zip(labels, matrix, strict=True)
        columns = {f"{label} ": [Cell(f"{each:.4g}") for each in row] for label, row in own}
        return Table("Correlations", about, {"Line": words(labels), **columns})
    pairs = np.transpose(np.triu_indices(len(labels), 1))
    listed = pairs[np.argsort(-abs(matrix[*pairs.T]), kind="stable")[:_PAIRS_LISTED]]
    return Table(
        f"The {len(listed)} strongest of {len(pairs):,} correlations",
        about,
        {
            "Line": words([labels[first] for first, _ in listed]),
            "With": words([labels[second] for _, second in listed]),
            "Correlation": [Cell(f"{each:.4g}") for each in matrix[*listed.T]],
        },
    )


def source_of_line(name: str, line: Line) -> Source:
    files: Any = [*line.files, *[rows_text(line.rows)] * bool(line.rows)]
    origin = f"From {', '.join(files)}." * bool(files)
    if line.spec is None:
        return Source(name, origin, (), None)
    description = line.spec.description.strip().removesuffix(".")
    about = f"{'Each row: ' * bool(line.rows)}{description}. " * bool(description) + origin
    source = source_of(line.spec, line.values, line.headers)
    parameters = source.parameters and replace(source.parameters, title="")
    return Source(name, about, source.model, parameters)
