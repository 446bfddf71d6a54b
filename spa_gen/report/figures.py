"""The report's plots, as inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING
from zlib import crc32

import numpy as np
from markupsafe import Markup

from spa_gen.extras import optional_library
from spa_gen.progress import task
from spa_gen.report.blocks import Picture
from spa_gen.report.request import LARGEST, TOTAL, Request, period_text
from spa_gen.runtime.distributions.pair import PairDistribution
from spa_gen.runtime.distributions.single import Distribution
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.plotting.axes import write_out
from spa_gen.runtime.plotting.joint import draw_joint
from spa_gen.runtime.plotting.panels import draw_density, draw_tail
from spa_gen.runtime.plotting.profile import profile_of
from spa_gen.runtime.scenarios.scheme import is_from_scenarios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
_BLUE, _PALE, _ORANGE = "#1f5f99", "#a9c3dc", "#c2571a"
_KINDS_OF_CURVE = {TOTAL: ": the aggregate curve (AEP)", LARGEST: ": the occurrence curve (OEP)"}
_CURVE_POINTS, _CURVE_RTOL = 120, 1e-3
_LONGEST_LABEL = 32


@contextmanager
def _figure(width: float, height: float, has_users_text: bool = False) -> Iterator["Figure"]:
    """In the report's own style, whatever the user's settings, and with no window."""
    style = optional_library("matplotlib.style", "A report", "plot")
    figure = optional_library("matplotlib.figure", "A report", "plot")
    as_typed = {"text.parse_math": not has_users_text}  # Else two dollar signs would make maths.
    with style.context(["default", _STYLE, as_typed]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently"
        )  # The browser sets the text.
        yield figure.Figure(figsize=(width, height), layout="constrained")


def _svg(figure: "Figure", name: str) -> Markup:
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", metadata=no_metadata)
    svg = buffer.getvalue()

    # Inside HTML it needs no prolog and no namespaces, and its ids must not repeat another's.
    def inlined(tag: re.Match[str]) -> str:
        plain = re.sub(r' xmlns(:\w+)?="[^"]*"|<!--.*?-->', "", tag[0])
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", plain)

    return Markup(re.sub(r"<[^>]*>", inlined, svg[svg.index("<svg") :]))


def _plot_warnings(complaints: Mapping[str, int]) -> list[str]:
    return [f"{count:,} plotted values {complaint}." for complaint, count in complaints.items()]


def exceedance(
    dist: Distribution, request: Request, quantiles: Sequence[float], name: str
) -> Picture:
    """The chance of exceeding each amount, with a dot at each level's VaR."""
    chances, at = 1 - np.array(request.levels), request.levels.index(request.headline)
    with counting_warnings() as complaints:
        x, y = _curve_of(dist, request, quantiles)
    dots = np.divide(quantiles, request.divisor)
    with _figure(8.6, 3.3, has_users_text=True) as figure:
        ax = figure.subplots()
        ax.plot(x, y, linewidth=1.8)
        ax.plot(dots, chances, "o", markersize=4)
        ax.plot(dots[at], chances[at], "o", color=_ORANGE, markersize=7)
        ax.annotate(
            f"VaR at {period_text(request.headline)}",
            (dots[at], chances[at]),
            (-8, -6),
            textcoords="offset points",
            color=_ORANGE,
            ha="right" if dots[at] > x[x.size // 4] else "left",
            va="top",
        )
        _label_chances(ax, request, x[0] > 0 and _is_heavy(quantiles))
        svg = _svg(figure, f"curve-{name[-1]}")
    kind = _KINDS_OF_CURVE.get(name, "")
    caption = f"The chance that {name} exceeds each amount{kind}. The dots are the table's VaRs."
    return Picture("Exceedance curve", svg, caption, _plot_warnings(complaints))


def side_by_side(
    totals: Mapping[str, tuple[Distribution, Sequence[float]]], request: Request
) -> Picture:
    """The exceedance curves of three named totals, each of which comes with its VaRs."""
    with counting_warnings() as complaints:
        curves = [_curve_of(dist, request, quantiles) for dist, quantiles in totals.values()]
    with _figure(8.6, 3.3, has_users_text=True) as figure:
        ax = figure.subplots()
        styles = zip((_PALE, _ORANGE, _BLUE), ("-", "--", "-"), strict=True)
        for name, curve, (colour, dashes) in zip(totals, curves, styles, strict=True):
            ax.plot(*curve, dashes, color=colour, linewidth=1.8, label=name)
        _label_chances(ax, request, is_log=False)
        ax.legend(frameon=False, loc="upper right")
        svg = _svg(figure, f"sides-{crc32(np.concatenate(curves, axis=None).tobytes()):x}")
    caption = "The chance that each total exceeds an amount."
    return Picture("Exceedance curves", svg, caption, _plot_warnings(complaints))


def _is_heavy(quantiles: Sequence[float]) -> bool:
    return quantiles[0] > 0 and quantiles[-1] > 30 * quantiles[0]


def _lowest_chance(request: Request) -> float:
    return (1 - request.levels[-1]) / 3


def _curve_of(
    dist: Distribution, request: Request, quantiles: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled amounts, and their tails. Where those take scenarios, they are fewer and rougher."""
    is_sampled = is_from_scenarios(dist)
    count, rtol = (_CURVE_POINTS // 3, 0.02) if is_sampled else (_CURVE_POINTS, _CURVE_RTOL)
    with task("exceedance curve"):
        low, highest = _start_of_curve(dist, quantiles[0]), quantiles[-1]
        span = highest - low or abs(low) or 1.0
        if is_heavy := low >= 0 and _is_heavy(quantiles):
            x = np.geomspace(quantiles[0] / 10, 1.5 * highest, count)
        else:
            x = np.linspace(low, highest + 0.08 * span, count)
        # Points on and just before each VaR let the curve drop straight through an atom there.
        x = np.unique(np.r_[x, quantiles, np.subtract(quantiles, 1e-4 * span * (not is_heavy))])
        y = dist.sf(x, rtol=rtol)
    return x / request.divisor, np.maximum(y, _lowest_chance(request) / 10)


def _label_chances(ax: "Axes", request: Request, is_log: bool) -> None:
    floor = _lowest_chance(request)
    ax.set(xscale="log" if is_log else "linear", yscale="log", ylim=(floor, 1.3))
    decades = 10.0 ** -np.arange(np.floor(-np.log10(floor)) + 1)
    ax.set_yticks(decades, ["Certain", *(f"1 in {1 / each:,.0f}" for each in decades[1:])])
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.set(xlabel=request.in_unit("Amount"), ylabel="Chance of exceeding it")
    ax.grid(alpha=0.3)
    write_out(ax.xaxis)


def _start_of_curve(dist: Distribution, lowest_quantile: float) -> float:
    """An amount that nearly every outcome reaches."""
    if is_from_scenarios(dist):
        return float(min(dist.ppf(0.01, rtol=0.02), lowest_quantile))
    mean, deviation = dist.mean(), dist.std()
    start = max(dist.support()[0], mean - 3 * deviation if np.isfinite(deviation) else -np.inf)
    start = start if np.isfinite(start) else dist.ppf(0.05, rtol=_CURVE_RTOL)
    return float(min(start, lowest_quantile))


def bars(
    name: str,
    title: str,
    labels: Sequence[str],
    series: Mapping[str, Sequence[float]],
    request: Request,
    caption: str = "",
) -> Picture:
    """Two bars for each label, of which the second is stressed."""
    places = np.arange(len(labels))
    with _figure(8.6, 0.95 + 0.3 * len(labels), has_users_text=True) as figure:
        ax = figure.subplots()
        for (legend, widths), shift, colour in zip(
            series.items(), (-0.2, 0.2), (_PALE, _BLUE), strict=True
        ):
            ax.barh(
                places + shift, np.divide(widths, request.divisor), 0.38, color=colour, label=legend
            )
        ax.set_yticks(places, list(map(_clipped, labels)))
        ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel=request.in_unit("Amount"), axisbelow=True)
        ax.grid(axis="x", alpha=0.3)
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
        write_out(ax.xaxis)
        return Picture(title, _svg(figure, name), caption)


def _clipped(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"


def of_variable(dist: Distribution, name: str, request: Request) -> Picture:
    with counting_warnings() as complaints:
        profile = profile_of(dist * (1 / request.divisor) if request.scale else dist)
    with _figure(9.2, 3.4) as figure:
        density, tail = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08})
        draw_density(density, profile, name).set_title("Density and atoms")
        draw_tail(tail, profile, name).set_title("Log tail")
        svg = _svg(figure, name)
    caption = "Stems are atoms: values that have a probability of their own."
    if profile.binned:
        caption += " Most are too close together to draw, and the curve is their histogram."
    caption += request.on_amounts
    return Picture(f"Density and tail of {name}", svg, caption, _plot_warnings(complaints))


def of_pair(dist: PairDistribution) -> Picture:
    with _figure(6.2, 4.2) as figure:
        draw_joint(figure.subplots(), dist)
        svg = _svg(figure, "pair")
    caption = (
        "A larger dot was drawn more often. Contours, where the pair has a saddlepoint density, "
        "are of that approximation."
    )
    return Picture("Random draws", svg, caption)
