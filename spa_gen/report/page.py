"""What a report holds, and in what order: the answer, what it rests on, and then an appendix."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spa_gen import __version__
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
from spa_gen.names import plain_name
from spa_gen.progress import task
from spa_gen.report import figures
from spa_gen.report.answer import Claims, Risk, answer
from spa_gen.report.approximations import comparisons, moments
from spa_gen.report.blocks import Appendix, Block, Chapter, Gap, Table, chapter, words
from spa_gen.report.book import Allocation, Rows
from spa_gen.report.drivers import drivers
from spa_gen.report.mathml import mathml, sentence_html
from spa_gen.report.pair import pair_chapters
from spa_gen.report.request import LARGEST, Request
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.plotting.axes import amount_text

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
    dist, all_values = (
        bind(definition_of(spec), values).distribution(),
        spec.defaults | dict(values),
    )
    if request.of_largest:
        if spec.model.is_pair:
            raise MethodError("--largest needs a model of one variable, and this is a pair.")
        body, appendix = _of_largest(dist, request)
    elif spec.model.is_pair:
        body, appendix = pair_chapters(dist, request)
    else:
        risk = Risk(dist, request)
        body = [
            chapter("Summary", answer(risk, _claims(spec, dist, values))),
            *_moved(risk, all_values),
        ]
        appendix = {"Moments and density": _shape(risk), "Approximations": comparisons(risk)}
    return _page(spec, file, all_values, request, body, appendix)


def book_report(spec: Spec, file: str, rows: Rows, request: Request) -> Report:
    risk, values = Risk(rows.all.distribution.sum(), request), rows.all.values
    if request.of_largest:
        return _page(spec, file, values, request, *_of_largest(risk.dist, request), rows)
    allocation = Allocation(risk, rows)
    body = [chapter("Summary", answer(risk, _claims(spec, risk.dist, values, is_book=True)))]
    if rows.by:
        body.append(chapter(f"By {rows.by}", allocation.groups()))
    body.append(chapter("Largest contributors", allocation.contributors()))
    body += _moved(risk, values)
    return _page(spec, file, values, request, body, {"Moments": map(moments, [risk.dist])}, rows)


def _moved(risk: Risk, values: Mapping[str, Any]) -> list[Chapter]:
    found = chapter("What moves it", drivers(risk, values))
    return [found] if found.blocks else []


def _of_largest(dist: Any, request: Request) -> tuple[list[Chapter], Appendix]:
    risk = Risk(dist.largest(), request, LARGEST)
    return [chapter("Summary", answer(risk))], {"Moments": map(moments, [risk.dist], [LARGEST])}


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
    return Claims(built(count), dist if total is spec.model else built(total), has_terms)


def _shape(risk: Risk) -> Iterator[Block]:
    yield moments(risk.dist)
    yield figures.of_variable(risk.dist, "S")


def _parameters(values: Mapping[str, Any], headers: Mapping[str, str]) -> Table:
    def described(name: str, value: Any) -> str:
        low, high = amount_text(np.min(value)), amount_text(np.max(value))
        span = low if low == high else f"{low} to {high}"
        return f"The column {headers[name]}: {span}" if name in headers else span

    columns = {
        "Parameter": words(list(map(plain_name, values))),
        "Value": words([described(name, value) for name, value in values.items()]),
    }
    return Table("Parameters", "", columns)


def _page(
    spec: Spec,
    file: str,
    values: Mapping[str, Any],
    request: Request,
    body: list[Chapter],
    appendix: Appendix,
    rows: Rows | None = None,
) -> Report:
    if isinstance(first := body[0].blocks[0], Gap):
        raise MethodError(f"A report needs exact values. {first.reason}")
    data = [f"{name}, column {column}" for name, column in spec.data_sources]
    if rows:
        count = rows.all.places.size
        data.insert(0, f"{rows.file}, {count:,} row{'s' * (count != 1)}")
    formulas = Formulas(
        replace(spec, defaults={}), for_display=True
    )  # Values have their own table.
    with task("Formulas"):
        sections = typeset(formulas) if request.has_appendix else []
    html = render(
        "report.html.j2",
        title=request.title or title_of(spec.name),
        description=spec.description.strip(),
        sources={"Data": "; ".join(data), "Spec": file},
        body=body,
        model=repr(spec.model),
        parameters=_parameters(values, rows.headers if rows else {}) if values else None,
        is_book=rows is not None,
        has_factors=bool(formulas.factors),
        notes=rows.notes if rows else (),
        appendix=[chapter(*each) for each in appendix.items() if request.has_appendix],
        formulas=sections,
        version=__version__,
        mathml=mathml,
        sentence=sentence_html,
        declared=lambda written: as_text(model_text(written)),
    )
    doubts = (warning for each in body for block in each.blocks for warning in block.warnings)
    return Report(_CONTROLS.sub("\ufffd", html), list(dict.fromkeys(doubts)))
