"""Running the commands on small tables."""

import csv
import io
import warnings

from click.testing import CliRunner

from spa_gen import AccuracyWarning
from spa_gen.cli import main

SPEC = """
frequency = "Poisson(lambda)"
severity = "Exponential(scale=mean_claim)"

[parameters]
lambda = 2
mean_claim = 100
"""


def run(*arguments):
    """Accuracy warnings are shown, as they are to a user, and not raised."""
    with warnings.catch_warnings(action="always", category=AccuracyWarning):
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def batch(folder, table, *options, spec=SPEC):
    """`table` is a path, or the text of one."""
    if isinstance(table, str):
        (folder / "table.csv").write_bytes(table.encode())
        table = folder / "table.csv"
    (folder / "model.toml").write_text(spec, encoding="utf-8")
    return run("batch", folder / "model.toml", table, *options)


def printed_rows(result):
    assert result.exit_code == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout_bytes.decode(), newline="")))


def printed_column(result, header):
    return [float(row[header]) for row in printed_rows(result)]


def refusal(result):
    """The message of a command that failed as bad input should."""
    assert (result.exit_code, result.stdout) == (2, "")
    return result.stderr


def policies(count):
    """Row i has lambda = 1 + i % 7 and a mean claim of 100 + i."""
    rows = (f"{index:06},{1 + index % 7},{100 + index}\n" for index in range(count))
    return "id,lambda,mean_claim\n" + "".join(rows)
