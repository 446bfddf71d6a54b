"""What a report holds, and in what order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from spa_gen import __version__
from spa_gen.declare.spec import Spec
from spa_gen.declare.text import model_text
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.latex import title_of, typeset
from spa_gen.emit.module import module_source
from spa_gen.emit.notation import as_text
from spa_gen.emit.templates import render
from spa_gen.errors import MethodError, ParameterError
from spa_gen.extras import optional_library
from spa_gen.names import plain_name
from spa_gen.report import figures, tables
from spa_gen.report.mathml import mathml, sentence_html
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.modules.loading import load_module

_LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999)
_CONDITIONAL_LEVELS = (0.5, 0.95, 0.99)
"""Few, as each costs an inversion in two variables."""


@dataclass(frozen=True)
class Remark:
    text: str
    kind = "remark"


Block = tables.Table | figures.Picture | Remark


class Chapter(NamedTuple):
    title: str
    blocks: list[Block]


def report_html(spec: Spec, parameters: Mapping[str, float]) -> str:
    """`parameters` are under their Python names, and take the place of the spec's defaults."""
    for library in ("matplotlib", "latex2mathml"):
        optional_library(library, "A report", "plot")
    formulas = Formulas(spec)
    dist = load_module(spec.name, module_source(formulas)).distribution(**parameters)
    if spec.model.is_pair:
        chapters = list(_pair_chapters(dist))
    else:
        chapters = [_chapter("Distribution of the total, S", _variable(dist, "S"))]
    return render(
        "report.html.j2",
        title=title_of(spec.name),
        description=spec.description.strip(),
        model=repr(spec.model),
        parameters={
            plain_name(name): f"{value:.15g}"
            for name, value in (spec.defaults | dict(parameters)).items()
        },
        chapters=chapters,
        formulas=typeset(formulas),
        version=__version__,
        mathml=mathml,
        sentence=sentence_html,
        declared=lambda written: as_text(model_text(written)),
    )


def _chapter(title: str, blocks: Iterator[Block]) -> Chapter:
    """Where the model has no exact method or no conditional, the chapter ends by saying so."""
    found: list[Block] = []
    try:
        found.extend(blocks)
    except (MethodError, ParameterError) as error:
        found.append(Remark(f"Not available for this model. {error}"))
    return Chapter(title, found)


def _variable(dist: Distribution, name: str) -> Iterator[Block]:
    yield tables.moments(dist)
    yield figures.of_variable(dist, name)
    yield from tables.at_levels(dist, name, _LEVELS)


def _pair_chapters(dist: PairDistribution) -> Iterator[Chapter]:
    yield _chapter("Joint distribution of X and Y", _joint(dist))
    for index, name in enumerate("XY"):
        yield _chapter(f"Marginal distribution of {name}", _variable(dist.marginal(index), name))
    yield _chapter("Conditional distribution of Y given X", _conditional(dist))


def _joint(dist: PairDistribution) -> Iterator[Block]:
    yield tables.joint_moments(dist)
    yield figures.of_pair(dist)


def _typical(dist: Distribution) -> float:
    """The median, rounded unless it is an atom. Little is learnt from an atom at the very edge."""
    x = dist.median()
    if x == dist.support()[0] and dist.sf(x) > 0:
        x = dist.isf(dist.sf(x) / 2)
    rounded = float(f"{x:.4g}")
    return rounded if dist.pmf(x) == 0 and dist.pdf(rounded) > dist.pdf(x) / 2 else float(x)


def _conditional(dist: PairDistribution) -> Iterator[Block]:
    x = _typical(dist.marginal(0))
    given = dist.given(x=x)
    yield Remark(f"Given X = {x:.15g}, a typical value. The saddlepoint formula is Skovgaard's.")
    yield from tables.at_levels(given, "Y", _CONDITIONAL_LEVELS, ["saddlepoint"])
