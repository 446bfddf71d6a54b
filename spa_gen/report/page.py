"""What a report holds, and in what order: the answer, what it rests on, and then an appendix."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from spa_gen import __version__
from spa_gen.company.reader import Company
from spa_gen.compiler import definition_of
from spa_gen.declare.claims import count_and_total
from spa_gen.declare.model import Covered, Model
from spa_gen.declare.spec import Spec
from spa_gen.declare.text import model_text
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.latex import title_of, typeset
from spa_gen.emit.notation import as_text
from spa_gen.emit.templates import render
from spa_gen.errors import MethodError
from spa_gen.extras import optional_library
from spa_gen.progress import task
from spa_gen.report import figures
from spa_gen.report.answer import Claims, Risk, answer
from spa_gen.report.approximations import comparisons, moments
from spa_gen.report.basis import Basis, rows_text, source_of
from spa_gen.report.blocks import Appendix, Block, Chapter, Gap, chapter
from spa_gen.report.book import Allocation, Rows
from spa_gen.report.company import company_chapters, source_of_line
from spa_gen.report.drivers import drivers
from spa_gen.report.mathml import mathml, sentence_html
from spa_gen.report.pair import pair_chapters
from spa_gen.report.request import LARGEST, Request
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.scenarios.scheme import is_from_scenarios

_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
"""HTML has no way to hold these."""


class Report(NamedTuple):
    """`doubts` are the warnings on the exact values."""

    html: str
    doubts: list[str]


def require_libraries() -> None:
    for library in ("matplotlib", "latex2mathml"):
        optional_library(library, "A report", "plot")


def model_report(spec: Spec, file: str, values: Mapping[str, float], request: Request) -> Report:
    """The `values` take the place of the defaults. `file` names the spec, if it has one."""
    dist = bind(definition_of(spec), values).distribution()
    all_values = spec.defaults | dict(values)
    if request.of_largest:
        if spec.model.is_pair:
            raise MethodError("--largest needs a model of one variable, and this is a pair.")
        body, appendix = _of_largest(dist, request)
    elif spec.model.is_pair:
        body, appendix = pair_chapters(dist, request)
    else:
        risk = Risk(dist, request)
        body = [chapter("Summary", answer(risk, _claims(spec, dist, values)))]
        body += _moved(risk, all_values)
        appendix = {"Moments and density": _shape(risk), "Approximations": comparisons(risk)}
    sources = [source_of(spec, all_values, {})]
    is_sampled = not spec.model.is_pair and is_from_scenarios(dist)
    basis = Basis("The figures follow from this model.", is_sampled, False, sources)
    return _page_on(spec, file, request, body, basis, appendix)


def book_report(spec: Spec, file: str, rows: Rows, request: Request) -> Report:
    risk, values = Risk(rows.all.distribution.sum(), request), rows.all.values
    if request.of_largest:
        body, appendix = _of_largest(risk.dist, request)
    else:
        allocation, appendix = Allocation(risk, rows), {"Moments": map(moments, [risk])}
        body = [chapter("Summary", answer(risk, _claims(spec, risk.dist, values, is_book=True)))]
        if rows.groups:
            body.append(chapter(f"By {rows.groups.by}", allocation.groups(rows.groups)))
        body += [chapter("Largest contributors", allocation.contributors()), *_moved(risk, values)]
    sentence = f"Each {rows.noun} of the table follows this model, and they are independent"
    sentence += " but for the factors that they share." if risk.dist._has_factors else "."
    sources = [source_of(spec, values, rows.headers)]
    basis = Basis(sentence, is_from_scenarios(risk.dist), True, sources)
    return _page_on(spec, file, request, body, basis, appendix, rows)


def company_report(company: Company, request: Request) -> Report:
    risk = Risk(company.portfolio, request)
    body = (
        _of_largest(risk.dist, request)[0]
        if request.of_largest
        else company_chapters(company, risk)
    )
    is_sampled = any(map(is_from_scenarios, [risk.dist, *company.portfolio.lines.values()]))
    sources = [source_of_line(name, line) for name, line in company.lines.items()]
    return _page(
        body,
        title=request.title or title_of(company.path.stem),
        description=company.description.strip(),
        sources={"Portfolio": company.path.name},
        basis=Basis("The figures follow from these lines.", is_sampled, True, sources),
        notes=company.notes,
    )


def _moved(risk: Risk, values: Mapping[str, Any]) -> list[Chapter]:
    found = chapter("What moves it", drivers(risk, values))
    return [found] if found.blocks else []


def _of_largest(dist: Any, request: Request) -> tuple[list[Chapter], Appendix]:
    risk = Risk(dist.largest(), request, LARGEST)
    return [chapter("Summary", answer(risk))], {"Moments": map(moments, [risk])}


def _claims(
    spec: Spec, dist: Any, values: Mapping[str, Any], is_book: bool = False
) -> Claims | None:
    def built(model: Model) -> Any:
        rows = bind(definition_of(replace(spec, model=model)), values).distribution()
        return rows.sum() if is_book else rows

    if (found := count_and_total(spec.model)) is None:
        return None
    count, total = found
    has_terms = any(isinstance(part, Covered) for part in total.walk())
    claims = dist if total is spec.model else built(total)
    # Amounts of both signs, as in a score test, are no claims.
    return Claims(built(count), claims, has_terms) if claims.support()[0] >= 0 else None


def _shape(risk: Risk) -> Iterator[Block]:
    yield moments(risk)
    yield figures.of_variable(risk.dist, "S", risk.request)


def _page_on(
    spec: Spec,
    file: str,
    request: Request,
    body: list[Chapter],
    basis: Basis,
    appendix: Appendix,
    rows: Rows | None = None,
) -> Report:
    _require_an_answer(body)
    data = [f"{name}, column {column}" for name, column in spec.data_sources]
    if rows:
        data.insert(0, f"{rows.file}, {rows_text(rows.all.places.size, rows.noun)}")
    with task("Formulas"):
        # The values have their own table.
        formulas = Formulas(replace(spec, defaults={}), for_display=True)
        sections = typeset(formulas) if request.has_appendix else []
    return _page(
        body,
        title=request.title or title_of(spec.name),
        description=spec.description.strip(),
        sources={"Data": "; ".join(data), "Spec": file},
        basis=basis,
        is_book=rows is not None,
        notes=rows.notes if rows else (),
        appendix=[chapter(*each) for each in appendix.items() if request.has_appendix],
        formulas=sections,
    )


def _require_an_answer(body: list[Chapter]) -> None:
    if isinstance(first := body[0].blocks[0], Gap):
        raise MethodError(f"A report needs exact values. {first.reason}")


def _page(body: list[Chapter], **contents: Any) -> Report:
    _require_an_answer(body)
    html = render(
        "report.html.j2",
        body=body,
        version=__version__,
        mathml=mathml,
        sentence=sentence_html,
        declared=lambda written: as_text(model_text(written)),
        **{"is_book": False, "formulas": ()} | contents,
    )
    doubts = (warning for each in body for block in each.blocks for warning in block.warnings)
    return Report(_CONTROLS.sub("\ufffd", html), list(dict.fromkeys(doubts)))
