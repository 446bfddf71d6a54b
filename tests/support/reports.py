"""Making a report, and reading its tables back."""

import re
from html import unescape

from click.testing import CliRunner

from spa_gen.cli import main

BY_PERIOD = "VaR and TVaR by return period"
MARKUP = "<script>document.title = 'run'</script> <img src=x> {{ 7*7 }} & 损失"
SPEC = f"""
description = "{MARKUP}"
model = "Gamma(shape=alpha, scale=größe)"
[parameters]
alpha = 2
"größe" = 10
"""


def run(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)])


def page_of(model, folder, *options):
    result = run(model, *options, "-o", folder / "report.html")
    assert result.exit_code == 0 and "Warning" not in result.stderr, result.output
    return (folder / "report.html").read_text("utf-8")


def table(page, title):
    """The rows of the first table with this title, as text."""
    rows = page.partition(f"<h3>{title}</h3>")[2].partition("</table>")[0].split("<tr")[2:]
    cells = (re.findall(r"<td[^>]*>(.*?)</td>", row, re.S) for row in rows)
    return [[unescape(" ".join(re.sub("<.*?>", "", c).split())) for c in row] for row in cells]
