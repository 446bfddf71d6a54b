"""Pickles of every release open, and new ones name nothing that could move.

Each file in `saved/pickles` was written by the release that it is named after, and is never
written again. It holds a dict of the objects that `MEANS` lists, or of those that then existed.
"""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spa_gen as sg

FILES = sorted(Path(__file__).with_name("saved").glob("pickles/*.pickle"))
LARGEST = 2 * float(mp.euler + mp.e1(1))
"""The mean of the largest of a Poisson(1) number of exponential claims, of scale 2."""
MEANS = {
    "rows": [[2, 4], [6, 8]],
    "book": 20,
    "marginal": 6,
    "given": 8,
    "fit": 2,
    "by_axis": [8, 12],
    "by_label": [8, 12],
    "largest": LARGEST,
    "largest_of_book": LARGEST,
    "shared_book": 8,
    "shared_largest": [1, 1.5],
    "shared_largest_of_book": 1.6,
    "added": 21,
    "layer": 2,
    "ceded": 5,
    "net": 15,
    "portfolio": 20,
    "portfolio_with_copula": 20,
    "net_of_programme": 10,
    "treaty_of_programme": 10,
}


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "spa_gen.pickles" or module.partition(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


def copied(value):
    return Strict(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_saved_pickles_open_and_are_saved_again_by_name(path):
    saved = pickle.loads(path.read_bytes())
    for objects in (saved, copied(saved)):
        for name, each in objects.items():
            assert_allclose(getattr(each, "distribution", each).mean(), MEANS[name], 1e-6)
        assert_allclose(objects["fit"].stderr["c"], 0.5**0.5, 1e-3)
        assert "by_label" not in objects or objects["by_label"].labels == ["b", "a"]


def test_an_old_pickle_may_be_the_first_thing_that_imports_the_package():
    code = f"import pickle; pickle.load(open({str(FILES[-1])!r}, 'rb'))['given'].mean()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_pandas_index_is_kept_as_plain_data():
    rates = pd.Series([1.0, 2.0], ["x", "y"])
    rows = copied(sg.build("Poisson(c)").distribution(c=rates))
    assert_allclose(rows.pmf(rates * 0), np.exp(-rates))
    with pytest.warns(UserWarning, match="different pandas indexes"):
        rows.pmf(rates[::-1])


def test_this_release_has_a_version_of_its_own():
    assert f"{sg.__version__}.pickle" in [path.name for path in FILES]
    assert sg.__version__ != "0.1.0"
