"""Commands and extras load only when they are used."""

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
    extras = {b"pyarrow", b"openpyxl", b"matplotlib", b"latex2mathml"}
    assert not extras & modules_after(command, "--help")


@pytest.mark.parametrize("name", main.commands)
def test_the_list_agrees_with_each_commands_own_help(name):
    command = main.resolve_command(click.Context(main), [name])[1]
    assert command.name == name and command.callback is not None
    assert command.get_short_help_str(200) == main.commands[name].get_short_help_str(200)
