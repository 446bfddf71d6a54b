"""The report command, the page that it writes, and that page in a browser."""

import os
import re
import shutil
import subprocess
import sys
from html import unescape

import pytest
from click.testing import CliRunner
from scipy import stats

from spa_gen.cli import main
from spa_gen.report.tables import number_text

pytest.importorskip("matplotlib")
pytest.importorskip("latex2mathml")

MARKUP = "<script>document.title = 'run'</script> <img src=x> {{ 7*7 }} & 损失"
SPEC = f"""
description = "{MARKUP}"
model = "Gamma(shape=alpha, scale=größe)"
[parameters]
alpha = 2
"größe" = 10
"""
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def run(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)])


def page_of(model, folder, *options):
    result = run(model, *options, "-o", folder / "report.html")
    assert (result.exit_code, result.stderr) == (0, "")
    return (folder / "report.html").read_text("utf-8")


def table(page, title):
    """The rows of the first table with this title, as text."""
    rows = page.partition(f"<h3>{title}</h3>")[2].partition("</table>")[0].split("<tr>")[2:]
    cells = (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in rows)
    return [[" ".join(re.sub("<.*?>", "", cell).split()) for cell in row] for row in cells]


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "claims.toml").write_text(SPEC, "utf-8")
    return tmp_path / "claims.toml"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "claims.toml").write_text(SPEC, "utf-8")
    return page_of(folder / "claims.toml", folder, "--set", "alpha=4")


def test_numbers_are_those_of_the_parameters_that_were_set(page):
    truth = stats.gamma(4, scale=10)
    assert "alpha = 4" in page
    assert table(page, "Moments") == [["40", "400", "20", "1", "1.5"]]
    for level, quantile, tvar in table(page, "Quantiles and TVaR"):
        p = float(level.rstrip("%")) / 100
        assert float(quantile) == pytest.approx(truth.ppf(p), rel=5e-6)
        tail_mean = 40 * stats.gamma(5, scale=10).sf(truth.ppf(p)) / (1 - p)
        assert float(tvar) == pytest.approx(tail_mean, rel=5e-6)


def test_an_approximation_has_its_error_and_its_warning_beside_it(page):
    level, _, _, normal, gamma, _ = table(page, "Approximate quantiles")[3]
    value, exact = stats.norm(40, 20).ppf(0.99), stats.gamma(4, scale=10).ppf(0.99)
    assert (level, normal) == ("99%", f"{value:.6g} {value / exact - 1:+.0%} [warning 1]")
    assert gamma.endswith(("under 0.001%", "no error"))
    assert re.search("Warning 1: .*skewness", page)


def test_the_page_is_self_contained_and_markup_stays_text(page):
    assert not re.search(r"<(script|link|img|iframe|object)|https?:|@import", page)
    assert all(target.startswith("#") for target in re.findall(r'(?:href="|url\()(.)', page))
    assert MARKUP in unescape(page)
    assert "<svg" in page and "<mfrac>" in page and "\\" not in page


def test_a_heavy_tail_says_what_is_infinite_and_what_does_not_apply(tmp_path):
    page = page_of("Compound(Poisson(3), Lomax(shape=1, scale=1))", tmp_path)
    assert table(page, "Moments")[0][0] == "infinite"
    assert table(page, "Quantiles and TVaR")[0][2] == "infinite"
    assert table(page, "Approximate quantiles")[0][2:] == ["does not apply"] * 4
    assert "Saddlepoint: A heavy tail" in page


def test_a_pair_has_marginals_and_a_conditional(tmp_path):
    page = page_of("Compound(Poisson(5), Joint(Constant(1), Exponential(scale=2)))", tmp_path)
    assert table(page, "Moments") == [["5", "10", "10", "0.707107"]]
    assert table(page, "Quantiles and TVaR")[3][:2] == ["99%", "11"]
    conditional = table(page.partition("Given X = 5,")[2], "Quantiles and TVaR")
    assert float(conditional[0][1]) == pytest.approx(stats.gamma(5, scale=2).median(), rel=5e-6)
    ids = re.findall(r' id="([^"]*)"', page)
    assert page.count("<svg") == 3 and len(ids) == len(set(ids))


def test_a_chapter_that_cannot_be_worked_out_says_why(tmp_path):
    assert re.search("Not available.*degenerate", page_of("Shared(Poisson(3))", tmp_path))


@pytest.mark.parametrize(
    ("setting", "complaint"), [("alpha=-1", "positive"), ("alpah=1", "alpha"), ("alpha", "NAME")]
)
def test_bad_input_leaves_an_earlier_report_alone(spec, setting, complaint):
    output = spec.with_suffix(".html")
    output.write_text("earlier")
    result = run(spec, "--set", setting, "-o", output)
    assert result.exit_code == 2 and complaint in result.stderr
    assert output.read_text() == "earlier" and len(list(spec.parent.iterdir())) == 2


def test_the_spec_is_never_overwritten(spec):
    spec.with_suffix(".html").hardlink_to(spec)
    for output in (spec, spec.with_suffix(".html")):
        result = run(spec, "-o", output)
        assert result.exit_code == 2 and "the spec itself" in result.stderr
    assert "must end in .html" in run(spec, "-o", spec.with_suffix(".csv")).stderr
    assert spec.read_text("utf-8") == SPEC


@pytest.mark.parametrize("library", ["matplotlib", "latex2mathml"])
def test_a_missing_library_gets_one_line(spec, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    result = run(spec, "-o", spec.with_suffix(".html"))
    assert result.exit_code == 2 and result.stderr.count("\n") == 1
    assert f"pip install {library}" in result.stderr


@pytest.mark.parametrize(
    ("value", "text"),
    [(568456735.54, "568,456,736"), (999999.7, "1,000,000"), (1.5e-7, "1.5e-07"), (-0.0, "0")],
)
def test_number_text(value, text):
    assert number_text(value) == text


FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1000,800",
    "--dump-dom",
]
MEASURE = """<script>
const boxes = name => [...document.querySelectorAll(name)].map(e => e.getBoundingClientRect());
const stacked = [...document.querySelectorAll("mfrac")].every(
    e => e.children[0].getBoundingClientRect().top < e.children[1].getBoundingClientRect().top);
document.title += "|" + [
    boxes("svg").every(box => box.width > 400 && box.height > 150),
    boxes("mfrac").length > 0 && stacked,
    document.documentElement.scrollWidth <= innerWidth,
    document.images.length + performance.getEntriesByType("resource").length == 0];
</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_chromium_sets_the_plots_and_formulas(page, tmp_path):
    # The copy lets scripts run: the measuring one, and any that the description smuggled in.
    copy = tmp_path / "copy.html"
    copy.write_text(re.sub("<meta http-equiv.*", "", page) + MEASURE, "utf-8")
    flags = FLAGS.copy()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", copy.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<title>Claims|true,true,true,true</title>" in shown
