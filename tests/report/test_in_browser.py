"""The report in Chromium: on the screen, and printed."""

import os
import re
import shutil
import subprocess
from itertools import count

import pytest
from pypdf import PdfReader

from tests.support.reports import SPEC, page_of

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
MEASURE = """<script>
const boxes = name => [...document.querySelectorAll(name)].map(e => e.getBoundingClientRect());
const stacked = [...document.querySelectorAll("mfrac")].every(
    e => e.children[0].getBoundingClientRect().top < e.children[1].getBoundingClientRect().top);
document.title += "|" + [
    boxes("svg").every(box => box.width > 400 && box.height > 150),
    boxes("mfrac").length > 0 && stacked,
    document.documentElement.scrollWidth <= innerWidth,
    document.images.length + performance.getEntriesByType("resource").length == 0];
</script>"""

pytestmark = pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="needs Chromium")


def chromium(html, folder, *flags):
    (copy := folder / "copy.html").write_text(html, "utf-8")
    command = [CHROMIUM, *FLAGS, *flags, f"--user-data-dir={folder / 'profile'}", copy.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "claims.toml").write_text(SPEC, "utf-8")
    return page_of(folder / "claims.toml", folder)


def test_plots_and_formulas_are_set(page, tmp_path):
    # The copy lets scripts run: the measuring one, and any that the description smuggled in.
    copy = re.sub("<meta http-equiv.*", "", page) + MEASURE
    shown = chromium(copy, tmp_path, "--window-size=1000,800", "--dump-dom")
    assert "<title>Claims|true,true,true,true</title>" in shown


def parted_headings(html, folder):
    """Prints copies that start ever further down a page, so that breaks fall in many places.

    Each heading over a table, and that table's first cell, get the same number.
    """
    head, _, body = re.sub(
        "<svg.*?</svg>", '<p style="height: 60mm"></p>', html, flags=re.S
    ).partition("<body>")
    body = body.partition('<section id="formulas">')[0] + "</div></main>"
    copies = "".join(
        f'<div style="break-before: page; height: {mm}mm"></div>{body}' for mm in range(0, 240, 20)
    )
    numbers = count()

    def numbered(match):
        number = next(numbers)
        return re.sub("<h[23]>|<td[^>]*>", rf"\g<0>mark{number}z ", match[0])

    over_table = r"(<h2>[^<]*</h2>\s*)?<h3>(?:(?!<h[23]>).)*?<td[^>]*>"
    chromium(
        head + re.sub(over_table, numbered, copies, flags=re.S),
        folder,
        f"--print-to-pdf={folder / 'r.pdf'}",
    )
    pages = {}
    for index, sheet in enumerate(PdfReader(folder / "r.pdf").pages):
        for number in re.findall(r"mark(\d+)z", re.sub(r"\s", "", sheet.extract_text())):
            pages.setdefault(number, set()).add(index)
    assert len(pages) == next(numbers) > 24
    return [number for number, own in pages.items() if len(own) > 1]


def test_printing_keeps_headings_with_their_tables(page, tmp_path):
    rows = "".join(f"group {n},{1 + n % 7 / 3}\n" for n in range(45))  # Longer than a page.
    (tmp_path / "t.csv").write_text(f"line,rate\n{rows}")
    book = page_of("Poisson(rate)", tmp_path, tmp_path / "t.csv", "--by", "line")
    assert parted_headings(page, tmp_path) == parted_headings(book, tmp_path) == []
    assert parted_headings(re.sub(r"break-\w+: avoid", "", page), tmp_path)
