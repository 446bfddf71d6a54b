"""Values from outside the package, one JSON object a line in reference/.

papers, published  Printed values, or recomputed ones; each case names its source.
saddlepoint        The textbook formulas at 120 digits.
continuous         Series over the claim count, in ball arithmetic.
lattice            Panjer's recursion at 600 bits.
combined           Closed forms and series.
heavy              A tilted FFT extrapolated from two grids, and a series for Levy claims.
faults             Inputs on which the first release was wrong; each case names its route.
treaties           An extrapolated FFT, closed forms and quadrature.
factors            Exact lattice transforms, and quadrature over the factor.
lumpy_and_limited  Convolution or Panjer's recursion on every integer, and extrapolated FFTs.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg
from tests.support.backends import backend
from tests.support.models import dist

CASES = [
    pytest.param(json.loads(line), id=f"{path.stem}-{number}")
    for path in sorted(Path(__file__).with_name("reference").glob("*.jsonl"))
    for number, line in enumerate(path.read_text().splitlines(), 1)
]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["numpy", "compiled"])
def test_value(case, name):
    if name == "compiled":
        pytest.importorskip("llvmlite")
    with backend(name):
        check(case)


def check(case):
    subject = dist(case["model"], **case["parameters"])
    if summed := case.get("summed"):
        subject = subject.sum(**({} if summed is True else summed))
    call = getattr(subject.largest() if case.get("largest") else subject, case["call"])
    points = [] if case["at"] is None else [case["at"]]
    if "error_below" in case:  # It may warn, with an error that is this small and true.
        with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
            value, error = call(*points, full_output=True)
        assert np.all((abs(value - case["value"]) <= error) & (error < case["error_below"] * value))
        return
    with warnings.catch_warnings():
        if "options" in case:  # An approximation may say that it is poor.
            warnings.simplefilter("ignore", sg.AccuracyWarning)
        value = call(*points, **case.get("keywords", {}), **case.get("options", {}))
    assert_allclose(value, case["value"], case.get("rtol", 0), case.get("atol", 0))
