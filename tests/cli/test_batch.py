import re
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from spa_gen import files
from spa_gen.cli import main
from spa_gen.tables import batch as batch_module
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.reading import delimited
from tests.support import series
from tests.support.table_commands import batch, policies, printed_column, printed_rows, refusal

TABLE = "id,Lambda,Mean Claim,Limit\n007,0.5,100,150\n008,3,250.5,900\n009,0,10,5\n"
NORMAL = 'model = "Normal(mean=mu, sd=sigma)"'
NORMALS = "mu,sigma\n1,3\n2,4\n-5,12\n"


def true_tail(rate, scale, x):
    return float(series.compound(series.poisson(rate), series.gamma(1, scale), "sf", x))


def test_own_columns_come_first_and_unchanged(tmp_path):
    result = batch(tmp_path, TABLE, "--compute", "ppf:0.995", "--compute", "mean")
    lines = result.stdout.splitlines()
    assert lines[0] == "id,Lambda,Mean Claim,Limit,ppf(0.995),mean"
    assert [line.rsplit(",", 2)[0] for line in lines] == TABLE.splitlines()
    assert printed_column(result, "mean") == pytest.approx([50, 751.5, 0])
    first, second, third = printed_column(result, "ppf(0.995)")
    tails = [true_tail(0.5, 100, first), true_tail(3, 250.5, second)]
    assert (tails, third) == (pytest.approx([0.005, 0.005], rel=1e-8), 0)
    assert result.stderr == ""


def test_a_function_at_a_column_or_a_formula(tmp_path):
    result = batch(tmp_path, TABLE, "--compute", "sf:limit", "--compute", "sf:300/2")
    expected = [true_tail(0.5, 100, 150), true_tail(3, 250.5, 900), 0]
    assert printed_column(result, "sf(limit)") == pytest.approx(expected, rel=1e-9)
    assert printed_column(result, "sf(300/2)")[0] == pytest.approx(expected[0], rel=1e-9)


def test_methods_options_and_functions_of_two_values(tmp_path):
    result = batch(tmp_path, TABLE, "--compute", "sf:400", "--method", "normal")
    assert printed_column(result, "sf(400)")[0] == pytest.approx(stats.norm.sf(400, 50, 100))
    options = ["--compute", "interval:0.9", "--option", "full_output=true"]
    result = batch(tmp_path, NORMALS, *options, spec=NORMAL)
    low, high = stats.norm.interval(0.9, [1, 2, -5], [3, 4, 12])
    assert printed_column(result, "interval(0.9) low") == pytest.approx(low)
    assert printed_column(result, "interval(0.9) high") == pytest.approx(high)
    assert max(printed_column(result, "interval(0.9) high error")) < 1e-7


def test_total_and_contributions_of_normal_rows(tmp_path):
    options = ["--total", "--compute", "ppf:0.99", "--compute", "std"]
    [total] = printed_rows(batch(tmp_path, NORMALS, *options, spec=NORMAL))
    assert {header: float(value) for header, value in total.items()} == pytest.approx(
        {"ppf(0.99)": stats.norm.ppf(0.99, -2, 13), "std": 13}
    )
    result = batch(tmp_path, NORMALS, "--compute", "contributions:0.99", spec=NORMAL)
    excess = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    expected = np.array([1, 2, -5]) + np.array([9, 16, 144]) / 13 * excess
    assert printed_column(result, "contributions(0.99)") == pytest.approx(expected)


def test_contributions_keep_to_their_rows_across_chunks(tmp_path):
    rates = 1 + np.arange(700) % 13
    table = "rate\n" + "\n".join(map(str, rates))
    result = batch(tmp_path, table, "--compute", "contributions:0.9", spec='model="Poisson(rate)"')
    shares = np.array(printed_column(result, "contributions(0.9)"))
    assert shares / shares.sum() == pytest.approx(rates / rates.sum())


def test_rows_that_are_all_alike_still_count(tmp_path):
    options = ["--set", "lambda=2", "--set", "mean_claim=10", "--compute", "mean"]
    assert printed_column(batch(tmp_path, TABLE, *options), "mean") == [20] * 3
    assert printed_column(batch(tmp_path, TABLE, *options, "--total"), "mean") == [60]


def test_column_and_set_overrule_headers(tmp_path):
    options = ["--column", "mean_claim=limit", "--set", "λ=2", "--compute", "mean"]
    result = batch(tmp_path, TABLE, *options)
    assert printed_column(result, "mean") == pytest.approx([300, 1800, 10])
    assert "--set lambda takes the place of column 'Lambda'" in result.stderr


def test_parameters_that_differ_only_in_case(tmp_path):
    spec = 'model = "Normal(mean=n, sd=N)"'
    result = batch(tmp_path, "N,n\n2,5\n", "--compute", "mean", "--compute", "var", spec=spec)
    assert (printed_column(result, "mean"), printed_column(result, "var")) == ([5], [4])


def test_a_default_is_never_taken_in_silence(tmp_path):
    result = batch(tmp_path, "Lambda type,mean_claim\nx,10\n", "--compute", "mean")
    assert printed_column(result, "mean") == [20] and "2 by default" in result.stderr


@pytest.mark.parametrize(
    "header",
    [
        "Mean claim (£)",
        "Mean.claim",
        "mean claim [EUR]",
        "Mean claim in €",
        "MEAN_CLAIM_USD",
        "Mean claim*",
    ],
)
def test_a_header_may_have_a_currency_or_dots(tmp_path, header):
    result = batch(tmp_path, f"lambda,{header}\n5,10\n", "--compute", "mean")
    assert (printed_column(result, "mean"), result.stderr) == ([50], "")


@pytest.mark.parametrize(
    "header",
    [
        "Mean claim (£000)",
        "Mean claim k€",
        "Mean.claim....",
        "Claim mean",
        "Avg claim",
        "maen_claim",
        "2024 mean claim",
    ],
)
def test_a_near_header_never_loses_to_the_default(tmp_path, header):
    table = f"lambda,{header}\n5,10\n"
    message = refusal(batch(tmp_path, table, "--compute", "mean"))
    assert f'--column "mean_claim={header}"' in message and "--set mean_claim=100" in message
    result = batch(tmp_path, table, "--compute", "mean", "--set", "mean_claim=100")
    assert printed_column(result, "mean") == [500]


def test_a_result_does_not_hide_a_column_of_its_name(tmp_path):
    [row] = printed_rows(batch(tmp_path, "lambda,mean\n1,own\n", "--compute", "mean"))
    assert (row["mean"], float(row["mean_"])) == ("own", 100)


def test_warnings_are_counted_over_all_chunks(tmp_path):
    table = "lambda\n" + "0.000001\n1000\n" * 300
    options = ["--compute", "sf:100000", "--method", "simulation", "--option", "size=100"]
    result = batch(tmp_path, table, *options, "--option", "rng=1")
    assert re.findall(r"Warning: (\d+) of (\d+)", result.stderr) == [("300", "600")]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("Book\nid,Lambda\na,1\n\nb,-2\n", "mean", "row 5: column 'Lambda' is -2, but Poisson's"),
        ("lambda\n1\n-2\n", "mean --total", "row 3: column 'lambda' is -2"),
        ("lambda\n-2\n", "mean", "row 2: column 'lambda' is -2"),
        ("lambda\n1\n", "mean --set mean_claim=-1", "mean_claim = -1: "),
        ("lambda,p\n1,0.5\n1,95\n", "ppf:p", "row 3, column 'p': 95 is not in [0, 1]"),
        ("a,b\n1,2\n", "mean", "no header is the name of a parameter"),
        ("lambda,LAMBDA\n1,2\n", "mean", "Choose with --column lambda=HEADER"),
        (TABLE, "quantil:0.5", "Unknown function 'quantil'"),
        (TABLE, "ppf", "needs a value"),
        (TABLE, "ppf:99.5", "takes a probability"),
        (TABLE, "mean:2", "takes no value"),
        (TABLE, "sf:Limt", "Did you mean 'Limit'?"),
        (TABLE, "sf:Limit --total", "cannot go with --total"),
        (TABLE, "contributions:Limit", "not a column"),
        (TABLE, "sf:1 --method sadle", "Did you mean 'saddlepoint'?"),
        (TABLE, "cdf:1 --option x=1", "no option 'x'"),
        (TABLE, "mean --method normal", "always exact"),
        (TABLE, "mean --column lamda=Limit", "Did you mean 'lambda_'?"),
        (TABLE, "mean --column lambda=Limit --set lambda=1", "both --column and --set"),
        (TABLE, "mean -o out.xls", "must end in .csv, .tsv, .xlsx or .parquet"),
    ],
)
def test_bad_input(tmp_path, table, options, message):
    assert message in refusal(batch(tmp_path, table, "--compute", *options.split()))


def test_models_that_a_table_cannot_serve(tmp_path):
    result = batch(tmp_path, "mu\n1\n", "--compute", "mean", spec=NORMAL)
    assert "'sigma', which has no default" in refusal(result)
    pair = 'model = "Shared(Poisson(mu))"'
    assert "pair" in refusal(batch(tmp_path, "mu\n1\n", "--compute", "mean", spec=pair))


def test_text_of_an_unknown_code_page_is_not_copied_garbled(tmp_path):
    (path := tmp_path / "t.csv").write_text("town,lambda\nМосква,3\n", encoding="cp1251")
    assert "--encoding" in refusal(batch(tmp_path, path, "--compute", "mean"))
    assert printed_column(batch(tmp_path, path, "--compute", "mean", "--total"), "mean") == [300]


def test_the_table_is_never_held_whole(tmp_path, monkeypatch):
    options = ["--compute", "mean", "--compute", "contributions:0.9", "-o", tmp_path / "out.csv"]
    monkeypatch.setattr(batch_module, "CHUNK_ROWS", 32)
    monkeypatch.setattr(NumberReader.chunks, "__defaults__", (32,))
    monkeypatch.setattr(delimited, "_BLOCK", 1 << 16)
    monkeypatch.setattr(files, "_BLOCK", 1 << 16)
    (path := tmp_path / "wide.csv").write_text("lambda,note\n" + f"1,{'x' * 4000}\n" * 3000)
    batch(tmp_path, policies(2), *options)  # Imports are not to be counted.
    tracemalloc.start()
    result = batch(tmp_path, path, *options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.exit_code == 0 and peak < path.stat().st_size / 2


def test_risk_measures_go_by_their_usual_names(tmp_path):
    (path := tmp_path / "t.csv").write_text("rate\n1\n3\n")
    command = ["batch", "Poisson(rate)", str(path), "--total", "--compute", "VaR:99.5%"]
    assert CliRunner().invoke(main, command).stdout == "ppf(99.5%)\n10.0\n"
    periods = ["--compute", "VaR:1 in 200", "--compute", "isf:1 in 200"]
    assert CliRunner().invoke(main, command + periods).stdout.endswith("\n10.0,10.0,10.0\n")
