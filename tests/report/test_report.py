"""The report on one model."""

import re
import sys
from html import unescape

import numpy as np
import pytest
from scipy import stats

import spa_gen as sg
from spa_gen.declare.claims import count_and_total
from spa_gen.report.blocks import cells_of
from spa_gen.report.numbers import evaluated, format_for, number_text
from spa_gen.runtime.numerics.reporting import warn_of
from tests.support.reports import BY_PERIOD, MARKUP, SPEC, page_of, run, table

pytest.importorskip("matplotlib")
pytest.importorskip("latex2mathml")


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
    assert table(page, "Parameters") == [["alpha", "4"], ["größe", "10"]]
    assert table(page, "Moments of the total") == [["40", "400", "20", "1", "1.5000"]]
    rows = table(page, BY_PERIOD)
    assert [row[0] for row in rows] == [f"1 in {n:,}" for n in (10, 20, 50, 100, 200, 250, 1000)]
    for _, level, quantile, tvar in rows:
        p = float(level.rstrip("%")) / 100
        tail_mean = 40 * stats.gamma(5, scale=10).sf(truth.ppf(p)) / (1 - p)
        assert [quantile, tvar] == [f"{truth.ppf(p):.2f}", f"{tail_mean:.2f}"]


def test_the_answer_comes_first_and_the_approximations_last(page):
    body, _, appendix = page.partition('<div id="appendix">')
    parts = ["Expected total", BY_PERIOD, "Exceedance curve", "<h2>Basis"]
    assert [body.index(each) for each in parts] == sorted(body.index(each) for each in parts)
    assert "Warning" not in body and "Saddlepoint" not in body and "Warning 1" in appendix
    assert "Spec: claims.toml" in body and f"SpaGen {sg.__version__}" in body


def test_an_approximation_has_its_error_and_its_warning_beside_it(page):
    level, _, _, normal, gamma, _ = table(page, "Approximate VaR of the total")[3]
    value, exact = stats.norm(40, 20).ppf(0.99), stats.gamma(4, scale=10).ppf(0.99)
    assert (level, normal) == ("99.0%", f"{value:.2f} {value / exact - 1:+.0%} [warning 1]")
    assert gamma.endswith(("under 0.001%", "no error"))
    assert re.search("Warning 1: .*skewness", page)


def test_levels_title_unit_and_data_are_the_users(tmp_path):
    (tmp_path / "fires.csv").write_text("Loss\n2000000\n")
    (tmp_path / "m.toml").write_text(
        'model = "Compound(Poisson(4), Empirical(x))"\n'
        '[data]\nx = { file = "fires.csv", column = "Loss" }'
    )
    options = "--levels", "1 in 1,000, 99%,0.5", "--title", MARKUP, "--unit", "$ <b>$"
    page = page_of(tmp_path / "m.toml", tmp_path, *options)
    assert [row[:3] for row in table(page, BY_PERIOD)] == [
        [period, level, f"{2e6 * stats.poisson.ppf(p, 4):,.0f}"]
        for period, level, p in [
            ("1 in 2", "50.0%", 0.5),
            ("1 in 100", "99.0%", 0.99),
            ("1 in 1,000", "99.9%", 0.999),
        ]
    ]
    assert "At 1 in 1,000, its VaR is 22,000,000" in page and "Data: fires.csv, column Loss" in page
    assert f"<h1>{MARKUP}</h1>" in unescape(page) and not re.search("<b>|<script", page)
    labels = list(map(unescape, re.findall(r"<text[^>]*>([^<]*)<", page)))
    assert {"Amount ($ <b>$)", "10,000,000", "1 in 100"} <= set(labels)
    assert not [each for each in labels if re.fullmatch(r"1e\+?\d+|.*mathdefault.*", each)]


@pytest.mark.parametrize(
    ("model", "count", "claim"),
    [
        ("Tweedie(mean=4, dispersion=2, power=1.5)", "2", "2"),
        ("300*Bernoulli(0.25)", "0.25", "300"),
        ("Compound(Poisson(2), Constant(5)) + Compound(Poisson(6), Constant(1)) + 9", "8", "2"),
        ("Layer(Compound(Poisson(3), Exponential(scale=7)), deductible=20)", "3", "7"),
        (
            "Mixture([Compound(Poisson(8), Constant(5)), Exponential(rate=1)], weights=[1/4, 3/4])",
            "2",
            "5",
        ),
        ("WithFactors(Compound(Poisson(3*G), Constant(2)), G=Gamma(shape=4, scale=1))", "12", "2"),
        (
            "WithFactors(Compound(Poisson(3), Exponential(scale=G)), G=Gamma(shape=4, scale=1))",
            "3",
            "4",
        ),
        (
            "Compound(Poisson(100/mean(Gamma(shape=2, scale=2))), Gamma(shape=2, scale=2))",
            "25",
            "4",
        ),
    ],
)
def test_the_expected_count_and_claim(model, count, claim):
    number, total = (
        sg.build(each).distribution().mean() for each in count_and_total(sg.parse(model))
    )
    assert (number_text(number), number_text(total / number)) == (count, claim)


@pytest.mark.parametrize(
    "model", ["Poisson(3)", "2*Gamma(shape=2, scale=1)", "Ruin(Constant(1), loading=1)"]
)
def test_a_model_that_is_no_random_sum_has_no_claims(model):
    assert count_and_total(sg.parse(model)) is None


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ([568456735.54, 999.7, -0.0], ["568,456,736", "1,000", "0"]),
        ([3, 12, np.inf], ["3", "12", "infinite"]),
        ([0.012345, 15.79175], ["0.0123", "15.7918"]),
        ([1.5e-7, 2e-9], ["1.5000e-07", "2.0000e-09"]),
    ],
)
def test_a_column_has_one_format(numbers, texts):
    assert list(map(format_for(numbers), numbers)) == texts


def test_a_value_that_missed_its_tolerance_is_marked():
    def call(points, full_output):
        warn_of(1, 3, "missed")
        return np.array(points), np.array([1e-9, 0.5, np.nan])

    cells = cells_of(evaluated(call, [10.0, 20.0, 30.0]))
    assert [(cell.below, bool(cell.warning)) for cell in cells] == [
        ("", False),
        ("± 0.5", True),
        ("± nan", True),
    ]


def test_the_page_is_self_contained_and_markup_stays_text(page):
    assert not re.search(r"<(script|link|img|iframe|object)|https?:|@import", page)
    assert all(target.startswith("#") for target in re.findall(r'(?:href="|url\()(.)', page))
    assert MARKUP in unescape(page)
    assert "<svg" in page and "<mfrac>" in page and "\\" not in page


def test_a_heavy_tail_says_what_is_infinite_and_what_does_not_apply(tmp_path):
    page = page_of("Compound(Poisson(3), Lomax(shape=1, scale=1))", tmp_path)
    assert table(page, "Moments of the total")[0][0] == "infinite"
    assert table(page, BY_PERIOD)[0][3] == "infinite"
    assert table(page, "Approximate VaR of the total")[0][2:] == ["does not apply"] * 4
    assert "Saddlepoint: A heavy tail" in page


def test_a_pair_has_marginals_and_a_conditional(tmp_path):
    page = page_of("Compound(Poisson(5), Joint(Constant(1), Exponential(scale=2)))", tmp_path)
    assert table(page, "Dependence") == [["10", "0.70711"]]
    assert table(page, BY_PERIOD)[3][:3] == ["1 in 100", "99.0%", "11.000"]
    conditional = table(page, "Given X = 5, a typical value")
    assert conditional[0][2] == f"{stats.gamma(5, scale=2).median():.3f}"
    ids = re.findall(r' id="([^"]*)"', page)
    assert page.count("<svg") == 5 and len(ids) == len(set(ids))


def test_a_chapter_that_cannot_be_worked_out_says_why(tmp_path):
    result = run("Shared(Poisson(3))", "-o", tmp_path / "r.html")
    assert result.exit_code == 0 and "degenerate" in result.stderr
    assert re.search("Not available.*degenerate", (tmp_path / "r.html").read_text("utf-8"))


def test_a_model_with_no_exact_values_gets_no_report(tmp_path):
    both_heavy = "Compound(Poisson(2), Lomax(shape=3, scale=1)) - Lomax(shape=3, scale=1)"
    result = run(both_heavy, "-o", tmp_path / "r.html")
    assert result.exit_code == 2 and "exact" in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("--set=alpha=-1", "positive"),
        ("--set=alpah=1", "alpha"),
        ("--set=alpha", "NAME"),
        ("--levels=99.5", "99.5%"),
        ("--levels=1 in 0", "at least 1"),
        ("--headline=100%", "between 0 and 1"),
        ("--by=Class", "need a TABLE"),
    ],
)
def test_bad_input_leaves_an_earlier_report_alone(spec, option, complaint):
    output = spec.with_suffix(".html")
    output.write_text("earlier")
    result = run(spec, option, "-o", output)
    assert result.exit_code == 2 and complaint in result.stderr
    assert output.read_text() == "earlier" and len(list(spec.parent.iterdir())) == 2


def test_the_spec_is_never_overwritten(spec):
    spec.with_suffix(".html").hardlink_to(spec)
    for output, cause in ((spec, "must end in"), (spec.with_suffix(".html"), "is the spec")):
        result = run(spec, "-o", output)
        assert result.exit_code == 2 and cause in result.stderr
    assert "must end in .html" in run(spec, "-o", spec.with_suffix(".csv")).stderr
    assert spec.read_text("utf-8") == SPEC


@pytest.mark.parametrize("library", ["matplotlib", "latex2mathml"])
def test_a_missing_library_gets_one_line(spec, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    result = run(spec, "-o", spec.with_suffix(".html"))
    assert result.exit_code == 2 and result.stderr.count("\n") == 1
    assert f"pip install {library}" in result.stderr
