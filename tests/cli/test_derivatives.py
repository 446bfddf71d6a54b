"""Sensitivities and fits on the command line."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from spa_gen.cli import main

MODEL = "Compound(Poisson(c), Exponential(scale=b))"
LISTING = """Paid,Limit hit,Floor,Zone,Count
12,no,10,north,1
30,no,10,north,2
50,yes,20,north,1
15,no,10,south,1
90,no,20,south,3
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text("c,b,line\n1,10,x\n2,20,y\n4,5,x\n")
    (tmp_path / "listing.csv").write_text(LISTING)
    return lambda *arguments: CliRunner().invoke(main, arguments)


def column(result, header):
    return [float(row[header]) for row in csv.DictReader(result.stdout.splitlines())]


def test_eval(run):
    values = "--set", "c=3", "--set", "b=2"
    (row,) = json.loads(
        run("eval", MODEL, "var", *values, "--sensitivities", "--format", "json").stdout
    )
    assert_allclose([row["value"], row["d/d c"], row["d/d b"]], [24, 8, 24])


def test_batch(run):
    asked = "batch", MODEL, "rows.csv", "--sensitivities", "--compute"
    assert_allclose(column(run(*asked, "mean"), "d mean/d c"), [10, 20, 5])
    assert_allclose(column(run(*asked, "mean", "--total", "--by", "line"), "d mean/d b"), [5, 2])
    shares = run(*asked, "contributions:0.9")
    sizes = np.multiply(column(shares, "d tvar(0.9)/d b"), [10, 20, 5])
    assert_allclose(sizes, column(shares, "contributions(0.9)"), 1e-7)


def test_a_listing_with_a_column_of_text(run, tmp_path):
    """An exponential's mean is the time at risk over the claims that were seen in full."""
    asked = "fit", "Exponential(scale=b)", "listing.csv", "--response", "Paid", "--format", "json"
    listing = "--truncated", "Floor", "--censored", "Limit hit", "--weights", "Count"
    found = json.loads(run(*asked, *listing, "--covariates", "b=Zone", "--plot", "fit.png").stdout)
    north, south = 72 / 3, 215 / 4
    assert found["coefficients"]["b"] == pytest.approx(
        {"intercept": np.log(north), "Zone=south": np.log(south / north)}, abs=1e-5
    )
    assert (tmp_path / "fit.png").stat().st_size > 1000
    found = json.loads(run(*asked, *listing, "--interval", "mean").stdout)
    assert_allclose(found["intervals"]["mean"]["high"], 41 * (1 + 1.959964 / 7**0.5), 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--truncated", "13"], "row 2"),
        (["--censored", "Zone"], "row 2, column 'Zone'"),
        (["--covariates", "b=Floor,Floor"], "collinear"),
        (["--covariates", "b=Floor", "--indicators", "Zone"], "no covariate"),
    ],
)
def test_a_bad_listing(run, options, message):
    result = run("fit", "Exponential(scale=b)", "listing.csv", "--response", "Paid", *options)
    assert result.exit_code and message in result.stderr


def test_the_report_ranks_the_parameters(run, tmp_path):
    run("report", MODEL, "--set", "c=3", "--set", "b=2", "-o", "report.html")
    table = (tmp_path / "report.html").read_text().partition("A rise of 1%")[2]
    assert table.index("+1.00%") < table.index(">c<")
