import pytest

from spa_gen.tables.layout import Layout
from spa_gen.tables.reading.formats import open_table


@pytest.fixture
def opened(tmp_path):
    """Opens a path, or a file with the given text or bytes."""

    def open_content(content, **layout):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, Layout(**layout), ["rate", "amount"])

    return open_content
