"""The line that long work shows on a terminal."""

import io
import os
import subprocess
import sys
import time

import pytest

from spa_gen import progress

AT_ONCE = """
from spa_gen import cli, progress

class DrawnWhenAdded(list):  # A short task could end before the thread had drawn it.
    def append(self, task):
        super().append(task)
        progress._line.draw(progress._line._text())

def start(line, stream, usual=progress._Line.__init__):
    usual(line, stream)
    line.tasks = DrawnWhenAdded()

progress._Line.__init__ = start
cli.main()
"""
MODEL = "Compound(Poisson(rate), Exponential(scale=size))"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_short_work_and_pipes_show_nothing(monkeypatch):
    with progress.showing_progress(screen := Terminal()), progress.task("Brief"):
        pass
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.showing_progress(pipe := io.StringIO()), progress.task("Long"):
        time.sleep(0.05)
    assert screen.getvalue() == pipe.getvalue() == ""


def test_the_line_counts_and_is_cleared_for_other_text(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.001)
    with progress.showing_progress(screen := Terminal()), progress.task("VaR\x1b"):
        for index in progress.counted(range(2), "totals"):
            deadline = time.monotonic() + 30
            while f"VaR : {index} of 2 totals" not in screen.getvalue():
                assert time.monotonic() < deadline
                time.sleep(0.001)
        with progress.line_cleared():
            assert screen.getvalue().split("\r")[-2].isspace()
    assert screen.getvalue().split("\r")[-2].isspace()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    ("arguments", "shown", "printed"),
    [
        ("fit --response y --start size=1 --start rate=1", b"evaluations", b"converged"),
        ("batch --set size=1 --compute ppf:0.9", b" of 4 rows", b"ppf(0.9)"),
        ("batch --set size=1 --compute ppf:0.9 --total --by y", b" of 4 totals", b"ppf(0.9)"),
    ],
)
def test_commands_show_it(tmp_path, arguments, shown, printed):
    (tmp_path / "t.csv").write_text("rate,y\n1,0\n2.2,2.5\n4,7.1\n0.3,4.4\n")
    name, *options = arguments.split()
    screen, terminal = os.openpty()
    command = [sys.executable, "-c", AT_ONCE, name, MODEL, tmp_path / "t.csv", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        text = b""
        with pytest.raises((OSError, EOFError)):  # Linux ends a terminal with an error.
            while more := os.read(screen, 4096):
                text += more
            raise EOFError
        output = process.stdout.read()
    os.close(screen)
    assert shown in text and printed in output and b"\r" not in output
