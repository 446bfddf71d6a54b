"""`batch --by`: a total for each label."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import series
from tests.support.table_commands import batch, printed_column, printed_rows, refusal

TABLE = "Line,lambda\nMotor,1\n007,2\n Motor ,3\n=Fire,0.5\n"
BY_LINE = ("--by", "line", "--total", "--compute", "sf:900")
TAILS = [
    float(series.compound(series.poisson(rate), series.gamma(1, 100), "sf", 900))
    for rate in (4, 2, 0.5)
]


def test_a_row_for_each_label(tmp_path):
    result = batch(tmp_path, TABLE, *BY_LINE)
    assert [row["Line"].lstrip("'") for row in printed_rows(result)] == ["Motor", "007", "=Fire"]
    assert_allclose(printed_column(result, "sf(900)"), TAILS, 1e-10)


@pytest.mark.parametrize("source", ["parquet", "xlsx"])
@pytest.mark.parametrize("target", ["parquet", "xlsx"])
def test_typed_tables(tmp_path, source, target):
    frame = pd.DataFrame({"lambda": [1, 2, 3, 0.5], "Line": [7.0, 2.5, 7.0, 1.0]})
    path, output = tmp_path / f"in.{source}", tmp_path / f"out.{target}"
    (frame.to_parquet if source == "parquet" else frame.to_excel)(path, index=False)
    assert batch(tmp_path, path, *BY_LINE, "-o", output).exit_code == 0
    found = (
        pd.read_parquet(output)
        if target == "parquet"
        else pd.read_excel(output, dtype=object, engine="openpyxl")
    )
    assert found["Line"].tolist() == ["7", "2.5", "1"]
    assert_allclose(found["sf(900)"].astype(float), TAILS, 1e-10)


def test_like_claims_share_their_own_total_by_rate(tmp_path):
    shares = batch(tmp_path, TABLE, "--by", "Line", "--compute", "contributions:0.9")
    totals = batch(tmp_path, TABLE, "--by", "Line", "--total", "--compute", "tvar:0.9")
    motor, second, third = printed_column(totals, "tvar(0.9)")
    expected = [motor / 4, second, 3 * motor / 4, third]
    assert_allclose(printed_column(shares, "contributions(0.9)"), expected, 1e-9)


@pytest.mark.parametrize(
    "table, options, message",
    [
        (TABLE + ",4\nMotor,1\n", BY_LINE, "row 6, column 'Line'"),
        (TABLE, ("--by", "Lime", "--total", "--compute", "mean"), "no column 'Lime'"),
        (TABLE, ("--by", "Line", "--compute", "mean"), "--by groups the rows"),
    ],
)
def test_refusals(tmp_path, table, options, message):
    assert message in refusal(batch(tmp_path, table, *options))


def test_labels_that_look_alike_get_a_note(tmp_path):
    result = batch(tmp_path, "lambda,Line\n1,Motor\n2,MOTOR.\n", *BY_LINE)
    assert len(printed_rows(result)) == 2
    assert "'Motor' and 'MOTOR.' are separate groups" in result.stderr
