"""The report's plots, as inline SVG."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markupsafe import Markup

from spa_gen.extras import optional_library
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.plotting.joint import draw_joint
from spa_gen.runtime.plotting.panels import draw_density, draw_tail
from spa_gen.runtime.plotting.profile import profile_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "axes.edgecolor": "#8a94a0",
    "axes.prop_cycle": "cycler(color=['#1f5f99'])",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "spa-gen",
}


@dataclass(frozen=True)
class Picture:
    svg: Markup
    caption: str
    warnings: list[str]
    kind = "picture"


@contextmanager
def _figure(width: float, height: float) -> Iterator["Figure"]:
    """In the report's own style, whatever the user's settings, and with no window."""
    style = optional_library("matplotlib.style", "A report", "plot")
    figure = optional_library("matplotlib.figure", "A report", "plot")
    with style.context(["default", _STYLE]):
        yield figure.Figure(figsize=(width, height), layout="constrained")


def _svg(figure: "Figure", name: str) -> Markup:
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", metadata=no_metadata)
    svg = buffer.getvalue()
    # Inside HTML it needs no prolog and no namespaces, and its ids must not repeat another's.
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"|<!--.*?-->', "", svg[svg.index("<svg") :])
    return Markup(re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg))


def of_variable(dist: Distribution, name: str) -> Picture:
    with counting_warnings() as complaints:
        profile = profile_of(dist)
    with _figure(9.2, 3.4) as figure:
        density, tail = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08})
        draw_density(density, profile, name).set_title("Density and atoms")
        draw_tail(tail, profile, name).set_title("Log tail")
        svg = _svg(figure, name)
    caption = "By the exact method. Stems are atoms: values that have a probability of their own."
    if profile.binned:
        caption += " Most are too close together to draw, and the curve is their histogram."
    warnings = [f"{count:,} plotted values {complaint}." for complaint, count in complaints.items()]
    return Picture(svg, caption, warnings)


def of_pair(dist: PairDistribution) -> Picture:
    with _figure(6.2, 4.2) as figure:
        draw_joint(figure.subplots(), dist)
        svg = _svg(figure, "pair")
    caption = (
        "A larger dot was drawn more often. Contours, where the pair has a saddlepoint density, "
        "are of that approximation."
    )
    return Picture(svg, caption, [])
