"""`--largest`, in batch and in eval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cli.test_evaluate import PAIR, rows, run
from tests.support.table_commands import batch, printed_column, refusal

TABLE = "Line,lambda\nMotor,1\nFire,2\nMotor,3\n"


@pytest.mark.parametrize(
    ("options", "rates"),
    [([], [1, 2, 3]), (["--total"], [6]), (["--total", "--by", "Line"], [4, 2])],
)
def test_batch(tmp_path, options, rates):
    """The claims are exponential, with the mean 100."""
    result = batch(tmp_path, TABLE, "--largest", "--compute", "logcdf:300", *options)
    assert_allclose(printed_column(result, "logcdf(300)"), -np.exp(-3) * np.array(rates), 1e-10)


def test_batch_has_no_contributions_to_it(tmp_path):
    result = batch(tmp_path, TABLE, "--largest", "--compute", "contributions:0.9")
    assert "--largest" in refusal(result)


def test_eval():
    (row,) = rows("'Compound(Poisson(2), Exponential(scale=1))' logcdf 3 --largest")
    assert_allclose(row["value"], -2 * np.exp(-3), 1e-10)


@pytest.mark.parametrize(
    ("line", "reason"), [(f"{PAIR} mean", "a pair"), ("'Poisson(1)' cgf 1", "does not apply")]
)
def test_eval_refusals(line, reason):
    result = run(f"{line} --largest")
    assert result.exit_code == 2
    assert reason in result.stderr
