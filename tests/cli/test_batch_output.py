import csv
from datetime import UTC, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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
