import csv
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spa_gen.tables.writing.text import as_text
from tests.support.table_commands import batch, policies, printed_column, printed_rows, refusal

FORMATS = ["csv", "tsv", "xlsx", "parquet"]
TEXTS = ["007", "=1+1", "#N/A", " padded ", 'a "b", c;\td', "two\nlines", "1E5", "NA", "東京"]


def saved(folder, table, name, *options, **named):
    result = batch(folder, table, *(options or ["--compute", "mean"]), "-o", folder / name, **named)
    assert (result.exit_code, result.stdout) == (0, ""), result.stderr
    return folder / name


def with_texts(folder, texts):
    with (path := folder / "texts.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["=note", "lambda"], *([text, 1 / 7] for text in texts)])
    return path


@pytest.mark.parametrize("form", FORMATS)
def test_text_and_every_digit_survive_each_format(tmp_path, form):
    source = with_texts(tmp_path, TEXTS)
    path = saved(tmp_path, source, f"out.{form}")
    rows = printed_rows(batch(tmp_path, path, "--compute", "var"))
    assert [row["=note"] for row in rows] == TEXTS
    assert float(rows[0]["lambda"]) == 1 / 7
    printed = printed_column(batch(tmp_path, source, "--compute", "mean"), "mean")
    assert [float(row["mean"]) for row in rows] == printed == pytest.approx([100 / 7] * len(TEXTS))


def test_a_bare_return_stays_in_its_cell(tmp_path):
    rows = printed_rows(batch(tmp_path, with_texts(tmp_path, ["a\rb"]), "--compute", "mean"))
    assert [row["=note"] for row in rows] == ["a\rb"]


def test_a_workbook_holds_text_as_text_and_numbers_as_numbers(tmp_path):
    path = saved(tmp_path, with_texts(tmp_path, [*TEXTS, "\x1b[0m"]), "out.xlsx")
    notes, rates, means = openpyxl.load_workbook(path).active.columns
    assert {cell.data_type for cell in notes} == {"s"}
    assert {cell.data_type for cell in rates[1:] + means[1:]} == {"n"}


def test_an_infinite_result_is_not_lost_in_a_workbook(tmp_path):
    path = saved(tmp_path, "a\n1\n", "out.xlsx", spec='model = "Lomax(shape=a, scale=1)"')
    assert openpyxl.load_workbook(path).active["B2"].value == "inf"


def test_parquet_keeps_its_types(tmp_path):
    own = pa.table(
        {
            "id": pa.array([2**60 + 1, None]),
            "lambda": pa.array([1, 2], pa.int8()),
            "when": pa.array([1, 2], pa.timestamp("ns", "UTC")),
            "day": [datetime(2024, 1, 31, tzinfo=UTC), None],
            "premium": [Decimal("1.10"), Decimal("2.25")],
            "zone": pa.array(["a", "b"]).dictionary_encode(),
            "tags": [["x"], []],
        }
    )
    pq.write_table(own, source := tmp_path / "in.parquet")
    written = pq.read_table(saved(tmp_path, source, "out.parquet"))
    assert written.drop_columns("mean").equals(pq.read_table(source))
    assert written["mean"].to_pylist() == [100, 200]
    sheet = openpyxl.load_workbook(saved(tmp_path, source, "out.xlsx")).active
    assert [sheet[cell].value for cell in ("A2", "B2", "E2")] == [str(2**60 + 1), 1, 1.1]


def test_a_workbook_keeps_its_types(tmp_path):
    rows = [("code", "start", "live", "lambda"), ("007", datetime(2024, 1, 31), True, 1)]
    rows.append((8, None, False, 2.5))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(source := tmp_path / "in.xlsx")
    sheet = openpyxl.load_workbook(saved(tmp_path, source, "out.xlsx")).active
    assert [row[:4] for row in sheet.values] == rows
    assert pq.read_table(saved(tmp_path, source, "out.parquet")).to_pydict() == {
        "code": ["007", "8"],
        "start": [datetime(2024, 1, 31), None],
        "live": [True, False],
        "lambda": [1, 2.5],
        "mean": [100, 250],
    }
    assert printed_rows(batch(tmp_path, source, "--compute", "mean"))[0]["start"] == "2024-01-31"


@pytest.mark.parametrize("form", FORMATS)
def test_a_total_in_each_format(tmp_path, form):
    path = saved(tmp_path, policies(2), f"out.{form}", "--total", "--compute", "mean")
    result = batch(tmp_path, path, "--compute", "var", spec='model = "Poisson(mean)"')
    assert printed_column(result, "var") == [1 * 100 + 2 * 101]


@pytest.mark.parametrize("form", FORMATS)
def test_a_failure_midway_leaves_the_old_output(tmp_path, form):
    (output := tmp_path / f"out.{form}").write_text("old")
    table, spec = "a\n" + "5\n" * 600 + "1.5\n", 'model = "Lomax(shape=a, scale=1)"'
    options = ["--compute", "sf:1", "--method", "normal"]
    refusal(batch(tmp_path, table, *options, spec=spec))
    refusal(batch(tmp_path, table, *options, "-o", output, spec=spec))
    assert output.read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"model.toml", "table.csv", output.name}


def test_the_input_is_never_the_output(tmp_path):
    output = tmp_path / ".." / tmp_path.name / "table.csv"
    assert "being read" in refusal(batch(tmp_path, policies(2), "--compute", "mean", "-o", output))
    assert output.read_text() == policies(2)


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ([], 'town;lambda;limit;mean\n"a;b";0,5;1.000;50,0\n'),
        (["--output-decimal", "."], 'town,lambda,limit,mean\na;b,0.5,"1,000",50.0\n'),
        (["--total"], "mean\n50.0\n"),
        (["--total", "--output-decimal", ","], "mean\n50,0\n"),
    ],
)
def test_copied_rows_keep_their_decimal_mark(tmp_path, options, printed):
    table = 'town;lambda;limit\n"a;b";0,5;1.000\n'
    assert batch(tmp_path, table, "--compute", "mean", *options).stdout == printed


@pytest.mark.parametrize("form", ["csv", "tsv"])
def test_output_with_decimal_commas_reads_back(tmp_path, form):
    (source := tmp_path / "in.csv").write_text("town;lambda;share\nKöln;2;0,5\n", "cp1252")
    path = saved(tmp_path, source, f"out.{form}")
    assert (
        path.read_text("utf-8").replace("\t", ";")
        == "\ufefftown;lambda;share;mean\nKöln;2;0,5;200,0\n"
    )
    result = batch(
        tmp_path, path, "--total", "--compute", "var", spec='model = "Poisson(mean*share)"'
    )
    assert printed_column(result, "var") == [100]


@given(
    st.lists(
        st.floats()
        | st.builds(lambda m, e: m * 10.0**e, st.integers(-99, 99), st.integers(-12, 22))
    )
)
def test_numbers_are_written_as_python_prints_them(values):
    assert as_text(pa.array(values, pa.float64())).to_pylist() == list(map(repr, values))


def test_times_and_awkward_text_survive_a_workbook(tmp_path):
    own = {
        "lambda": [1],
        "at": [datetime(2024, 1, 31, 6, 30)],
        "time": [time(6, 30)],
        "span": [timedelta(hours=30)],
        "text": ["<a>&\r_x000D_\x1b"],
        "old": [date(1850, 1, 1)],
    }
    pq.write_table(pa.table(own), source := tmp_path / "in.parquet")
    path = saved(tmp_path, source, "out.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook(path).active[2]][1:4] == [
        own[key][0] for key in ("at", "time", "span")
    ]
    [row] = printed_rows(batch(tmp_path, path, "--compute", "var"))
    assert (row["text"], row["old"]) == (own["text"][0], "1850-01-01")
