import gc
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings

from spa_gen.runtime.numerics.arrays import flattened
from spa_gen.runtime.numerics.caching import cached

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


STRIDES = {
    "test_value[compiled": 7,
    "test_displayed_formulas_agree_with_the_module[": 3,
    "test_displayed_domain_is_where_the_cgf_is_finite[": 2,
    "test_pdflatex_sets_every_line_within_the_page[": 3,
    "test_y_given_x[": 3,
    "test_values_are_the_derivatives_of_the_plain_formula[": 2,
    "test_every_observation_gets_an_exact_score[": 2,
    "test_masses_of_lattice_claims_under_each_count[": 3,
    "test_tails_and_density_under_each_count[": 2,
    "test_the_formulas_are_the_textbooks[": 2,
    "test_random_fleets[": 3,
    "test_a_different_limit_on_each_row[": 2,
    "test_a_closed_form_is_found[": 2,
    "test_a_frozen_distribution_alone[": 2,
}
"""Of these long lists of cases only every so many run, unless `--every-case` is given."""


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="Leave no case of a long list out.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--every-case") or config.getoption("keyword"):
        return
    left_out = set()
    for start, stride in STRIDES.items():
        cases = [item for item in items if item.name.startswith(start)]
        left_out |= set(cases) - set(cases[::stride])
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """What is loaded by now lives to the end, and searching it for garbage only takes time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def temporary_cache(tmp_path_factory):
    """Keeps machine code out of the user's cache. The workers of one run share the folder."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "machine_code"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPA_GEN_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session")
def installed_wheel(tmp_path_factory):
    """A folder with SpaGen as pip installs it for a user, less its dependencies."""
    folder, root = tmp_path_factory.mktemp("wheel"), Path(__file__).parent.parent
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", folder]
    subprocess.run(build, cwd=root, check=True)
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target"]
    subprocess.run([*install, folder / "site", *folder.glob("*.whl")], check=True)
    return folder / "site"


@pytest.fixture(autouse=True, scope="session")
def cached_arrays_are_read_only():
    """A route that wrote into what a part remembers would spoil later answers in silence."""
    remembered = cached.__get__

    def frozen(self, instance, owner=None):
        value = remembered(self, instance, owner)
        for each in flattened((value,)):
            if isinstance(each, np.ndarray):
                each.flags.writeable = False
        return value

    with mock.patch.object(cached, "__get__", frozen):
        yield
