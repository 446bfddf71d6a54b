"""Follows one page of the manual.

`site` holds the installed wheel. The checkout is taken off the path, so only that can be imported.
"""

import doctest
import importlib
import os
import re
import shlex
import sys
import warnings
from pathlib import Path
from pkgutil import resolve_name

from click.testing import CliRunner

CHECKOUT = Path(__file__).parents[2]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def failed_commands(block):
    failures = 0
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        program, *arguments = shlex.split(command)
        assert program == "spa-gen", command
        result = CliRunner().invoke(resolve_name("spa_gen.cli:main"), arguments)
        is_as_shown = doctest.OutputChecker().check_output(expected, result.output, FLAGS)
        if not is_as_shown or bool(result.exit_code) != ("Error" in expected):
            print(f"$ {command}\n{result.output}{result.exception or ''}")
            failures += 1
    importlib.invalidate_caches()
    return failures


def failures_in(page):
    runner, names, failures = doctest.DocTestRunner(optionflags=FLAGS), {}, 0
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if named := re.match(rf"# (\S+\.{language})\n", block):
            Path(named[1]).write_text(block, "utf-8")
        elif language == "console":
            failures += failed_commands(block)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
            failures += runner.run(example, clear_globs=False).failed
            names = example.globs
    return failures


def follow(site, page, folder, log):
    """In a process of its own, whose exit code is the number of failures."""
    os.chdir(folder)
    sys.stdout = sys.stderr = open(log, "w", 1, "utf-8")  # noqa: SIM115
    sys.path[:] = ["", str(site), *(each for each in sys.path if each != str(CHECKOUT))]
    package = importlib.import_module("spa_gen")
    assert Path(package.__file__).is_relative_to(site)
    for category in (RuntimeWarning, package.AccuracyWarning):
        warnings.simplefilter("error", category)
    sys.exit(failures_in(page))
