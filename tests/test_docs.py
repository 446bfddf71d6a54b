"""The manual, as a reader would follow it: with an installed wheel, in an empty folder."""

import multiprocessing
import re
import runpy
import sys
from pathlib import Path

import pytest

import spa_gen as sg
from docs import write_reference
from tests.support import reader

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search("```(pycon|console)", page.read_text("utf-8"))]
LIBRARIES = ["scipy.stats", "sympy", "sympy.tensor.tensor", "jinja2", "pandas", "matplotlib.figure"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def followed(site, page, folder):
    """The number of failures, and what was printed. The libraries load once, for all pages."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context, log = (
        multiprocessing.get_context("forkserver" if can_fork else "spawn"),
        folder / "log",
    )
    context.set_forkserver_preload(LIBRARIES)
    process = context.Process(target=reader.follow, args=(site, page, folder, log))
    process.start()
    process.join()
    return process.exitcode, log.read_text("utf-8")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_examples(page, installed_wheel, tmp_path):
    failures, printed = followed(installed_wheel, page, tmp_path)
    assert failures == 0, printed


def test_a_wrong_output_or_a_module_of_the_checkout_fails(installed_wheel, tmp_path):
    (page := tmp_path / "page.md").write_text(
        "```pycon\n>>> from generated import tweedie\n```\n```console\n$ spa-gen --version\n0\n```"
    )
    assert followed(installed_wheel, page, tmp_path)[0] == 2


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {"", *(re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings)}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors_in(target)), (file, anchor)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_pages_that_come_from_the_code_are_current(name):
    page = (write_reference.FOLDER / name).read_text("utf-8")
    assert page == write_reference.refreshed(name), "Run `make generate`."


def test_every_public_call_has_an_example():
    entries = (write_reference.FOLDER / "api.md").read_text("utf-8").split("\n### ")[1:]
    calls = [each for each in entries if "(" in each.partition("\n")[0]]
    assert len(calls) > 50 and [each for each in calls if ">>>" not in each] == []
    types = {name for name in dir(sg) if name[0].isupper()} - set(sg.__all__)
    assert types == set(write_reference.CLASSES)


def test_demo(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "generated")
    runpy.run_path(ROOT / "docs/demo.py")
    del sys.modules["poisson_gamma"]
    printed = capsys.readouterr().out
    assert re.search(r"exact +saddlepoint +translated_gamma +normal", printed)
    assert "1,000,000 policies" in printed
