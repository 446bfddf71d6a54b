import os
from unittest import mock

import numpy as np
import pytest

from spa_gen.runtime.numerics.arrays import flattened
from spa_gen.runtime.numerics.caching import cached


@pytest.fixture(scope="session", autouse=True)
def temporary_cache(tmp_path_factory):
    """Keeps machine code out of the user's cache. The workers of one run share the folder."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "machine_code"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPA_GEN_CACHE", str(folder))
        yield folder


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
