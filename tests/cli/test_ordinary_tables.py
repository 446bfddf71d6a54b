"""Tables that hold nothing odd run, and no command writes over what it read."""

import gzip
import os
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.table_commands import batch, printed_column, printed_rows, refusal, run
from tests.support.tables import workbook

TABLE = (
    "id,basis,year,lambda,mean_claim\na,net,2024,1,11\nb,gross,2024,2,170\nc,gross,2025,7,1300\n"
)
TOTAL = "--total", "--compute", "mean"


def total_mean(folder, table, *options):
    return printed_column(batch(folder, table, *TOTAL, *options), "mean")[0]


@pytest.mark.parametrize("target", ["losses.csv", "link.csv", "hard.csv", "model.txt", "t.csv"])
def test_no_input_is_overwritten(tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    spec = 'model = "Compound(Poisson(a), Empirical(x))"\ndata.x = {file="losses.csv", column="x"}'
    files = {"losses.csv": "x\n13\n57\n", "model.txt": spec, "t.csv": "a\n1\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    os.symlink("losses.csv", "link.csv")
    os.link("losses.csv", "hard.csv")
    assert "being read" in refusal(run("batch", "model.txt", "t.csv", *TOTAL, "-o", target))
    assert {name: (tmp_path / name).read_text() for name in files} == files


def test_a_report_does_not_replace_its_data(tmp_path):
    (data := tmp_path / "x.html").write_text("x\n13\n57\n")
    spec = tmp_path / "s.toml"
    spec.write_text('model = "Empirical(x)"\ndata.x = {file="x.html", column="x"}')
    assert "being read" in refusal(run("report", spec, "-o", data))
    assert data.read_text() == "x\n13\n57\n"


@pytest.mark.parametrize(
    ("typed", "period"),
    [("10,000", 1e4), ("10 000", 1e4), ("1.000.000", 1e6), ("2.5", 2.5), ("1,00,000", 1e5)],
)
def test_a_return_period_is_read_rightly(typed, period):
    result = run("eval", "Uniform(low=0, high=1)", "isf", f"1 in {typed}", "--format", "csv")
    assert printed_column(result, "at") == [1 / period]


@pytest.mark.parametrize("typed", ["10.000", "2,5", "1,0000", "1.000,5", "0,500"])
def test_an_ambiguous_return_period_is_refused(tmp_path, typed):
    assert "ambiguous" in refusal(run("eval", "Poisson(1)", "VaR", f"1 in {typed}"))
    assert "ambiguous" in refusal(batch(tmp_path, TABLE, "--compute", f"VaR:1 in {typed}"))
    refusal(run("report", "Poisson(1)", "--levels", f"1 in {typed}", "-o", tmp_path / "r.html"))


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Lambda age", "4"), ("Mean claim", "2024-01-03"), ("Main claim date", "20240103")],
)
def test_an_unrelated_column_leaves_the_default(tmp_path, header, cell):
    spec = 'model = "Poisson(claim_rate*lambdas*k)"\nparameters = {claim_rate = 2, lambdas = 3}'
    table = f"k,{header},Claim date\n5,{cell},20240103\n"
    assert printed_column(batch(tmp_path, table, *TOTAL, spec=spec), "mean") == [30]


def test_a_list_in_a_cell_is_no_decimal_comma(tmp_path):
    rows = [["lambda", "sections"], [1, "1,2"], [5, "1"]]
    tabbed = "\n".join("\t".join(map(str, row)) for row in rows)
    for table in (tabbed, workbook(tmp_path / "t.xlsx", Data=rows)):
        found = printed_rows(batch(tmp_path, table, "--compute", "mean"))
        assert found[0] == {"lambda": "1", "sections": "1,2", "mean": "100.0"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_packed_table(tmp_path, encoding):
    (path := tmp_path / "t.csv.gz").write_bytes(gzip.compress(TABLE.encode(encoding)))
    assert total_mean(tmp_path, path) == 9451


@pytest.mark.parametrize(
    ("conditions", "mean"),
    [
        (["Basis=gross"], 9440),
        (["basis=gross", "year=2024.0"], 340),
        (["id=a", "id= c"], 9111),
        (["lambda=2"], 340),
    ],
)
def test_where_picks_rows(tmp_path, conditions, mean):
    options = [word for each in conditions for word in ("--where", each)]
    assert total_mean(tmp_path, TABLE + "d,other,2023,n/a,\n", *options) == mean


def test_where_says_what_there_is_to_pick(tmp_path):
    assert "['gross', 'net']" in refusal(batch(tmp_path, TABLE, *TOTAL, "--where", "basis=Gross"))
    assert "Did you mean 'basis'" in refusal(batch(tmp_path, TABLE, *TOTAL, "--where", "bases=x"))


def test_totals_are_found_before_where_picks(tmp_path):
    table, gross = TABLE + "all,gross,,10,1481\n", ("--where", "basis=gross")
    assert "row 5: this looks like" in refusal(batch(tmp_path, table, *TOTAL, *gross))
    assert total_mean(tmp_path, table, *gross, "--totals", "skip") == 9440
    assert total_mean(tmp_path, table, "--where", "basis=net") == 11


@pytest.mark.parametrize("table", ["a,0.5,10\nb,2,170\n", "a;0,5;10\nb;2;170\n"])
def test_a_table_with_no_header(tmp_path, table):
    options = "--header-row", 0, "--column", "lambda=2", "--column", "mean_claim=3"
    assert total_mean(tmp_path, table, *options) == 345
    assert total_mean(tmp_path, table, *options, "--where", "1=b") == 340
    found = batch(tmp_path, table, *options, "--total", "--by", 1, "--compute", "limited_mean:0")
    assert [row["1"] for row in printed_rows(found)] == ["a", "b"]


def test_data_may_pick_rows_and_have_no_header(tmp_path):
    (tmp_path / "x.csv").write_text("a,13\nb,57\na,29\n")
    entry = '{file = "x.csv", column = 2, header_row = 0, where = {1 = "a"}}'
    (spec := tmp_path / "s.toml").write_text(f'model = "Empirical(x)"\ndata.x = {entry}')
    assert printed_column(run("eval", spec, "mean", "--format", "csv"), "value") == [21]


@pytest.mark.parametrize(
    ("cell", "is_run"),
    [("=1+1", True), ("@A1", True), ("-2+A1", True), ("-2.5", False), ("-", False)],
)
def test_text_that_a_spreadsheet_would_run_is_pointed_out(tmp_path, cell, is_run):
    result = batch(tmp_path, f"name,lambda\n{cell},1\n", "--compute", "mean")
    assert printed_rows(result)[0]["name"] == cell
    assert ("as a formula" in result.stderr and "xlsx" in result.stderr) == is_run


def test_control_characters_stay_out_of_a_report(tmp_path):
    (table := tmp_path / "t.csv").write_text("name,a\nnul\0esc\x1b,1\nb,2.5\n")
    page = tmp_path / "r.html"
    result = run("report", "Poisson(a)", table, "--title", "\x07", "--no-appendix", "-o", page)
    assert result.exit_code == 0 and not set(page.read_text()) & set("\0\x1b\x07")


def test_periods_keep_their_meaning(tmp_path):
    frequencies = ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-WED", "D", "h", "min", "s"]
    columns = {
        each: pd.PeriodIndex(["2024-03-05", None, "1960-01-01"], freq=each) for each in frequencies
    }
    frame = pd.DataFrame(columns | {"rate": [1, 2, 7]})
    frame.to_parquet(path := tmp_path / "t.parquet")
    words = ["batch", "Poisson(rate)", path, "--compute", "mean"]
    # In a process of its own, pandas has not told Arrow of its types.
    subprocess.run([sys.executable, "-m", "spa_gen", *words, "-o", tmp_path / "o.pq"], check=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "o.pq").drop(columns="mean"), frame)
    rows = printed_rows(run(*words))
    for name, periods in columns.items():
        assert [row[name] for row in rows] == [str(periods[0]), "", str(periods[2])]
