"""The manual's examples, run as a reader would run them."""

import doctest
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from spa_gen.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(block):
    for command, expected in re.findall(r"^\$ spa-gen (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == 0 or "Error" in expected, result.output
        assert doctest.OutputChecker().check_output(expected, result.output, FLAGS), result.output


@pytest.fixture
def reader_folder(tmp_path, monkeypatch):
    for folder in ("specs", "generated", "docs/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("generated.__path__", [os.path.join(tmp_path, "generated")])


@each_page
def test_examples(page, reader_folder):
    runner, names = doctest.DocTestRunner(optionflags=FLAGS), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if named := re.match(rf"# (\S+\.{language})\n", block):
            Path(named[1]).write_text(block[named.end() :])
        elif language == "console":
            run_commands(block)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs


@each_page
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_demo(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "generated")
    runpy.run_path(ROOT / "docs/demo.py")
    del sys.modules["poisson_gamma"]
    printed = capsys.readouterr().out
    assert re.search(r"exact +saddlepoint +translated_gamma +normal", printed)
    assert "1,000,000 policies" in printed
