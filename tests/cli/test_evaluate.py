"""The eval command."""

import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

from spa_gen.cli import main

COUNT = "'Poisson(lambda)' --set lambda=4"
NORMAL = "'Normal(mean=0, sd=2)'"
PAIR = "'Compound(Poisson(3), Joint(Constant(1), Bernoulli(0.25)))'"


def run(line):
    return CliRunner().invoke(main, ["eval", *shlex.split(line)], catch_exceptions=False)


def rows(line):
    result = run(f"{line} --format json")
    assert (result.exit_code, result.stderr) == (0, "")
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        (f"{COUNT} cdf 1 2.5", stats.poisson.cdf([1, 2], 4)),
        (f"{COUNT} ppf 0.995", [10]),
        (f"{COUNT} interval 0.5 0.9", [[3, 5], [1, 8]]),
        (f"{COUNT} moment 1 2", [4, 20]),
        (f"{COUNT} VaR 99.5%", [10]),
        (f"{COUNT} quantile 0.5", [4]),
        (f"{NORMAL} ES 50%", [4 / np.sqrt(2 * np.pi)]),
        (f"{NORMAL} cvar 0.5", [4 / np.sqrt(2 * np.pi)]),
        (f"{COUNT} median", [4]),
        (f"{COUNT} mean --method exact", [4]),
        (f"{COUNT} support", [[0, np.inf]]),
        (f"{COUNT} cgf 1 -1", 4 * np.expm1([1, -1])),
        (f"{COUNT} saddlepoint 8", [np.log(2)]),
        (f"{COUNT} pmf 4 --method saddlepoint --option normalized=false", [(8 * np.pi) ** -0.5]),
        ("'Poisson(lambda)' --set λ=1/4 var", [0.25]),
        ("'Poisson(lambda)' --set lambda_=3 var", [3]),
        (f"{NORMAL} cdf -1 -1e-3 -1/2 -inf", stats.norm.cdf([-1, -1e-3, -0.5, -np.inf], 0, 2)),
        (f"{PAIR} mean", [[3, 0.75]]),
        (f"{PAIR} cov", [[[3, 0.75], [0.75, 0.75]]]),
        (f"{PAIR} pmf 2,1 1,0", stats.poisson.pmf([2, 1], 3) * [0.375, 0.75]),
        (f"{PAIR} gradient 0,0", [[3, 0.75]]),
        (f"{PAIR} cdf 1 --given x=4", [stats.binom.cdf(1, 4, 0.25)]),
    ],
)
def test_values(line, values):
    assert_allclose([row["value"] for row in rows(line)], values, 1e-9)


def test_a_percentage_is_the_same_number_and_a_synonym_shows_its_call():
    assert rows(f"{NORMAL} ppf 99.9%")[0]["at"] == 0.999
    assert run(f"{COUNT} VaR 0.995").stdout.split() == ["at", "ppf", "0.995", "10"]


def test_formats():
    (row,) = rows(f"{COUNT} pmf 0")
    assert row == {"at": 0, "value": pytest.approx(np.exp(-4), 1e-14)}
    assert run(f"{COUNT} pmf 0 --format csv").stdout == f"at,value\n0.0,{row['value']!r}\n"
    assert run(f"{COUNT} pmf 0").stdout.split() == ["at", "pmf", "0", "0.01831563889"]
    assert run(f"{COUNT} mean").stdout.split() == ["mean", "4"]


def test_json_stays_valid_beyond_the_finite_numbers():
    assert [row["value"] for row in rows(f"{NORMAL} ppf 0 1")] == [-np.inf, np.inf]
    assert rows(f"{NORMAL} cdf nan")[0]["value"] is None


def test_the_error_is_a_column():
    (row,) = rows(f"{NORMAL} sf 1 --option full_output=true")
    assert abs(row["value"] - stats.norm.sf(0.5)) <= max(row["error"], 1e-15) < 1e-10


@pytest.mark.filterwarnings("default::spa_gen.AccuracyWarning")
def test_a_warning_is_one_line_on_standard_error():
    result = run("'Exponential(scale=1)' sf 5 --method normal")
    assert result.exit_code == 0
    assert result.stderr.startswith("Warning: ")
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{COUNT} cdff 1", "Did you mean 'cdf'"),
        (f"{COUNT} ppf 99.5", "write 99.5%"),
        (f"{COUNT} tvar 0.5 -0.1", "takes a probability"),
        (f"{COUNT} isf 120%", "takes a probability"),
        (f"{COUNT} var 0.995", "value at risk (VaR), use ppf"),
        (f"{COUNT} VAR", "var is the variance"),
        (f"{COUNT} VaR", "ppf needs at least one VALUE"),
        (f"{COUNT} OEP 5", "--largest"),
        (f"{COUNT} cdf", "needs at least one VALUE"),
        (f"{COUNT} mean 1", "takes no VALUE"),
        (f"{COUNT} cdf 0,5", "must be a number"),
        (f"{COUNT} cdf 1 --method exakt", "Did you mean 'exact'"),
        (f"{COUNT} cdf 1 --option rtoll=1e-6", "rtol"),
        (f"{COUNT} cdf 1 --option rtol=tight", "rtol"),
        (f"{COUNT} cdf 1 --metod exact", "No such option"),
        (f"{COUNT} mean --method normal", "always exact"),
        (f"{COUNT} cdf 1 --set lamda=1", "Did you mean 'lambda_'"),
        (f"{COUNT} cdf 1 --set lambda=5", "twice"),
        (f"{COUNT} cdf 1 --given x=1", "is for pairs"),
        (f"{COUNT} cumulant 1.5", "order"),
        (f"{COUNT} cov", "does not apply"),
        ("'Poisson(lambda)' cdf 1", "no default"),
        ("'Poisson(lambda)' cdf 1 --set lambda=-1", "must be at least 0"),
        ("'Poisson(lambda)' cdf 1 --set lambda", "NAME=VALUE"),
        (f"{PAIR} ppf 0.5", "Add --given"),
        (f"{PAIR} pmf 1", "X,Y"),
        (f"{PAIR} cdf 1 --given z=1", "either x=VALUE or y=VALUE"),
    ],
)
def test_bad_input(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
