"""The report on a table.

Poisson rows with one kind of claim add up to such a row, and share its TVaR by their rates.
"""

import re

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.reports import BY_PERIOD, page_of, run, table

MODEL = "Compound(Poisson(rate), Exponential(scale=size))"
ODD = "$a$ <i>損</i>"
TABLE = f"Policy,Line,Rate\n007,Motor,1.3\nB,{ODD},7.9\nC,Motor,4.1\nD,Fire,0.6\n"


def var_and_tvar(rate, level=0.995):
    counts = np.arange(1, 120)
    weights = stats.poisson.pmf(counts, rate)
    x = optimize.brentq(lambda x: weights @ stats.gamma.sf(x, counts) - (1 - level), 1e-9, 200)
    return 1e5 * x, 1e5 * (weights * counts) @ stats.gamma.sf(x, counts + 1) / (1 - level)


def amounts(*values):
    return [f"{value:,.0f}" for value in values]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    (folder / "book.csv").write_text(TABLE + "Total,,13.9\n", "utf-8")
    options = "--by", "Line", "--set", "size=100000", "--unit", "£", "--totals", "skip"
    return page_of(MODEL, folder, folder / "book.csv", *options)


def test_the_total(page):
    assert re.findall("<dd>([^<\n]*)", page)[:3] == ["£1,390,000", "13.9", "£100,000"]
    assert table(page, BY_PERIOD)[4] == ["1 in 200", "99.5%", *amounts(*var_and_tvar(13.9))]
    assert "Data: book.csv, 4 rows" in page and "(AEP)" in page
    assert "Left out as totals: row 6" in page.partition(BY_PERIOD)[0]


def test_each_group_alone_beside_its_share(page):
    whole = var_and_tvar(13.9)[1]
    assert table(page, "Each group at 1 in 200") == [
        [
            name,
            rows,
            *amounts(1e5 * rate, *var_and_tvar(rate), whole * rate / 13.9),
            f"{rate / 13.9:.1%}",
        ]
        for name, rows, rate in [
            (ODD, "1", 7.9),
            ("Motor", "2", 5.4),
            ("Fire", "1", 0.6),
            ("Whole book", "4", 13.9),
        ]
    ]


def test_the_largest_contributors(page):
    rows = table(page, "The largest shares of the TVaR at 1 in 200")
    assert [row[:3] for row in rows] == [
        ["B", ODD, "3"],
        ["C", "Motor", "4"],
        ["007", "Motor", "2"],
        ["D", "Fire", "5"],
    ]
    assert rows[1][3:] == [*amounts(4.1e5, var_and_tvar(13.9)[1] * 4.1 / 13.9), "29.5%"]


def test_charts_keep_labels_as_text(page):
    assert page.count("<svg") == 3 and "<i>" not in page
    assert re.search(r"<text[^>]*>\$a\$ &lt;i&gt;損", page)


def test_the_largest_claim_with_no_appendix(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE, "utf-8")
    options = "--set", "size=100000", "--largest", "--no-appendix"
    page = page_of(MODEL, tmp_path, tmp_path / "t.csv", *options)
    assert table(page, BY_PERIOD)[4][2:3] == amounts(1e5 * np.log(13.9 / -np.log(0.995)))
    assert "(OEP)" in page and "Appendix" not in page and "Expected total" not in page


def test_an_infinite_tvar_has_no_shares(tmp_path):
    (tmp_path / "t.csv").write_text("rate\n1\n2.5\n")
    model = "Compound(Poisson(rate), Lomax(shape=0.9, scale=1))"
    result = run(model, tmp_path / "t.csv", "--levels", "0.9", "-o", tmp_path / "r.html")
    assert result.exit_code == 0 and "cannot be shared out" in result.stderr


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (TABLE.replace("4.1", "-1"), [], "row 4: column 'Rate' is -1"),
        (TABLE + "Total,,13.9\n", [], "row of totals"),
        (TABLE, ["--by", "Line", "--largest"], "no shares"),
        (TABLE, ["--by", "Lines"], "Did you mean 'Line'"),
        ("id,rate\n" + "".join(f"p{n},0.5\n" for n in range(201)), ["--by", "id"], "at most 200"),
    ],
    ids=["range", "total", "largest", "header", "groups"],
)
def test_a_bad_table_gets_no_report(tmp_path, content, options, complaint):
    (tmp_path / "t.csv").write_text(content, "utf-8")
    result = run(MODEL, tmp_path / "t.csv", "--set", "size=1", *options, "-o", tmp_path / "r.html")
    assert result.exit_code == 2 and complaint in result.stderr
    assert not (tmp_path / "r.html").exists()
