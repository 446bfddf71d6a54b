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
