"""Which back end runs: by the call's size, by the user's choice, and without llvmlite."""

import json
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg
from spa_gen.runtime.backends import choice
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.numerics.kernels import recording
from tests.support import series
from tests.support.backends import output_of, start_python

needs_llvmlite = pytest.mark.skipif(not find_spec("llvmlite"), reason="llvmlite is missing.")

SMALL, LARGE = 200, 10_000
PROGRAM = """
import json, runpy, sys
{before}
import numpy as np
import spa_gen as sg

distribution = runpy.run_path("tests/saved/format_1_fused.py")["distribution"]
report = {{"values": [], "loaded": []}}
for rows in {sizes}:
    report["values"].append(distribution(r=np.linspace(2, 3, rows)).sf(9)[0])
    report["loaded"].append(sys.modules.get("llvmlite") is not None)
try:
    sg.set_backend("compiled")
except ValueError as error:
    report["error"] = str(error)
print(json.dumps(report))
"""


def report_of(sizes, before="", **environment):
    """What a new process saw in calls of these sizes. Their values are checked on the way."""
    process = start_python(PROGRAM.format(before=before, sizes=sizes), **environment)
    report = json.loads(output_of(process))
    expected = series.compound(series.poisson(5), series.gamma(1, 0.5), "sf", 9)
    assert_allclose(report["values"], [float(expected)] * len(sizes), 1e-9)
    return report


def back_end_for(rows):
    used = []

    def kernel(x):
        used.append("compiled" if recording.get() else "numpy")
        return (x + x,)

    assert run(kernel, rows, np.ones(rows))[0].tolist() == [2] * rows
    return used[-1]


@pytest.fixture(autouse=True)
def nothing_chosen(monkeypatch):
    monkeypatch.setattr(choice, "_chosen", None)
    monkeypatch.delenv("SPA_GEN_BACKEND", raising=False)


@needs_llvmlite
def test_only_a_large_call_imports_llvmlite():
    report = report_of([1, SMALL, LARGE])
    assert report["loaded"] == [False, False, True]
    assert "error" not in report


def test_choosing_numpy_never_imports_llvmlite():
    assert report_of([LARGE], SPA_GEN_BACKEND="numpy")["loaded"] == [False]


@pytest.mark.parametrize(
    "before",
    [
        "sys.modules['llvmlite'] = None",
        pytest.param("import llvmlite; llvmlite.__version__ = '0.44.0'", marks=needs_llvmlite),
        pytest.param(
            "import llvmlite.binding, unittest.mock as mock\n"
            "llvmlite.binding.check_jit_execution = mock.Mock(side_effect=PermissionError)",
            marks=needs_llvmlite,
        ),
    ],
    ids=["missing", "too old", "forbidden to run code"],
)
def test_without_a_usable_llvmlite_auto_works_and_compiled_is_refused(before):
    assert report_of([1, LARGE], before)["error"] == (
        "The back end is 'compiled', which needs llvmlite 0.45 or later. "
        "Install that, or choose 'auto'."
    )


def test_without_llvmlite_the_error_names_the_variable(monkeypatch):
    monkeypatch.setattr(choice, "compiler", lambda: None)
    monkeypatch.setenv("SPA_GEN_BACKEND", "compiled")
    with pytest.raises(ValueError, match="SPA_GEN_BACKEND is 'compiled', which needs llvmlite"):
        back_end_for(1)


@needs_llvmlite
@pytest.mark.parametrize("by", ["function", "variable", "function over variable"])
@pytest.mark.parametrize(
    "name, expected",
    [
        ("auto", ["numpy", "numpy", "compiled"]),
        ("compiled", ["compiled"] * 3),
        ("numpy", ["numpy"] * 3),
    ],
)
def test_the_user_chooses(monkeypatch, by, name, expected):
    if by == "variable":
        monkeypatch.setenv("SPA_GEN_BACKEND", name)
    else:
        sg.set_backend(name)
    if by == "function over variable":
        monkeypatch.setenv("SPA_GEN_BACKEND", "compiled" if name == "numpy" else "numpy")
    assert [back_end_for(rows) for rows in (1, SMALL, LARGE)] == expected


@needs_llvmlite
def test_an_empty_variable_means_auto(monkeypatch):
    monkeypatch.setenv("SPA_GEN_BACKEND", "")
    assert [back_end_for(SMALL), back_end_for(LARGE)] == ["numpy", "compiled"]


@needs_llvmlite
def test_the_pieces_of_a_large_call_are_compiled_unless_they_are_tiny():
    with choice.call_of_size(LARGE), choice.call_of_size(SMALL):
        assert [back_end_for(1), back_end_for(SMALL)] == ["numpy", "compiled"]
    assert back_end_for(SMALL) == "numpy"


@pytest.mark.parametrize("name", ["numba", "NumPy", "", None, 1, ["numpy"]])
def test_a_bad_name_is_refused_and_changes_nothing(name):
    sg.set_backend("numpy")
    with pytest.raises(ValueError) as error:
        sg.set_backend(name)
    assert str(error.value) == f"The back end must be 'auto', 'compiled' or 'numpy', not {name!r}."
    assert back_end_for(LARGE) == "numpy"


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("SPA_GEN_BACKEND", "fast")
    with pytest.raises(ValueError, match="SPA_GEN_BACKEND must be 'auto', .* not 'fast'"):
        back_end_for(1)


def test_a_small_call_stays_with_numpy_however_many_terms_it_needs():
    with choice.call_of_size(1):
        assert back_end_for(LARGE) == "numpy"
