import json

import numpy as np
import pytest
from scipy import stats

from tests.support.table_commands import refusal, run

COUNTS = 'model = "Poisson(lambda*exposure)"\n[parameters]\nlambda = 1\nexposure = 1\n'
CLAIMS = "Claims;Years\n0;0,5\n3;2\n1;1,5\n6;4\n"
NORMAL = 'model = "Normal(mean=mu, sd=sigma)"'
SAMPLE = np.array([1.5, -0.25, 4.0, 2.75, 0.5])


@pytest.fixture
def fit(tmp_path):
    def run_fit(spec, table, options):
        (tmp_path / "model.toml").write_text(spec)
        (tmp_path / "table.csv").write_text(table)
        return run("fit", tmp_path / "model.toml", tmp_path / "table.csv", *options.split())

    return run_fit


def test_a_rate_with_an_exposure_for_each_row(fit):
    result = fit(COUNTS, CLAIMS, "--response claims --column exposure=Years --format json")
    found, rate = json.loads(result.stdout), 10 / 8
    loglik = stats.poisson.logpmf([0, 3, 1, 6], rate * np.array([0.5, 2, 1.5, 4])).sum()
    assert found["parameters"] == pytest.approx({"lambda_": rate})
    assert found["stderr"] == pytest.approx({"lambda_": np.sqrt(rate / 8)}, rel=1e-4)
    assert (found["loglik"], found["aic"]) == pytest.approx((loglik, 2 - 2 * loglik))
    assert found["converged"] is True and result.stderr == ""


def test_the_table_of_a_model_with_no_defaults(fit):
    table = "x\n" + "\n".join(map(str, SAMPLE))
    result = fit(NORMAL, table, "--response x --start sigma=1")
    shown = {line.split()[0]: line.split()[1] for line in result.stdout.splitlines() if line}
    assert float(shown["mu"]) == pytest.approx(SAMPLE.mean(), rel=1e-5)
    assert float(shown["sigma"]) == pytest.approx(SAMPLE.std(), rel=1e-5)
    assert shown["converged"] == "yes"


def test_a_header_alone_fixes_nothing_and_is_pointed_out(fit):
    result = fit(COUNTS, "n,Lambda\n2,9\n4,9\n", "--response n --set exposure=2 --format json")
    assert json.loads(result.stdout)["parameters"] == pytest.approx({"lambda_": 1.5})
    assert '--column "lambda=Lambda"' in result.stderr


def test_a_fit_that_fails_says_so_in_valid_json(fit):
    result = fit(COUNTS, CLAIMS, "--response Claims --format json")
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    assert found["converged"] is False
    assert f"Warning: {found['message']}" in result.stderr


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CLAIMS, "--response Claim", "Did you mean 'Claims'?"),
        ("n,t\n1,1\n\n?,1\n", "--response n", "row 4, column 'n': '?' is not a number"),
        ("n\n1\ninf\n", "--response n", "row 3, column 'n': inf is not finite"),
        ("n\n1\n\n-2\n", "--response n --set exposure=1", "row 4: column 'n' is -2, but"),
        ("n,t\n1,1\n2,-1\n", "--response n --column exposure=t", "row 3: column 't' is -1"),
        (CLAIMS, "--response Claims --set exposur=1", "Did you mean 'exposure'?"),
        (CLAIMS, "--response Claims --set exposure=1 --set lambda=1", "No parameter is left"),
    ],
)
def test_bad_input(fit, table, options, message):
    assert message in refusal(fit(COUNTS, table, options))


def test_a_pair_cannot_be_fitted(fit):
    assert "pair" in refusal(fit('model = "Shared(Poisson(a))"', CLAIMS, "--response Claims"))
