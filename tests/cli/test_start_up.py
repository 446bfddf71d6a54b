"""Commands and extras load only when they are used."""

import os
import subprocess
import sys
from pathlib import Path

import click
import pytest

from spa_gen.cli import main

ROOT = Path(__file__).parents[2]


def modules_after(*arguments):
    code = (
        "import sys\n"
        "from spa_gen.cli import main\n"
        "main(sys.argv[1:], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    command = [sys.executable, "-c", code, *arguments]
    return set(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stderr.split())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_heavy_library(flag):
    assert not {b"sympy", b"numpy", b"jinja2"} & modules_after(flag)


@pytest.mark.parametrize("command", ["batch", "report"])
def test_a_command_loads_no_extra_before_it_needs_one(command):
    extras = {b"distributed", b"matplotlib", b"latex2mathml"}
    assert not extras & modules_after(command, "--help")


def test_only_a_table_loads_arrow_and_arrow_loads_no_pandas():
    assert b"pyarrow" not in modules_after("eval", "specs/poisson_gamma.toml", "mean")
    files = "specs/fleet.toml", "specs/tables/policies.csv"
    assert b"pandas" not in modules_after("batch", *files, "--compute", "sf:Limit")


@pytest.mark.parametrize("name", main.commands)
def test_the_list_agrees_with_each_commands_own_help(name):
    command = main.resolve_command(click.Context(main), [name])[1]
    assert command.name == name and command.callback is not None
    assert command.get_short_help_str(200) == main.commands[name].get_short_help_str(200)


def test_greek_text_goes_to_a_pipe_of_any_code_page(tmp_path):
    (spec := tmp_path / "m.toml").write_text(
        'description = "λ claims"\nmodel = "Poisson(2)"', "utf-8"
    )
    command = [sys.executable, "-m", "spa_gen", "formulas", spec]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "λ claims" in printed.decode()
