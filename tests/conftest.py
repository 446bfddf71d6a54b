import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def temporary_cache(tmp_path_factory):
    """Keeps machine code out of the user's cache. The workers of one run share the folder."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "machine_code"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPA_GEN_CACHE", str(folder))
        yield folder
