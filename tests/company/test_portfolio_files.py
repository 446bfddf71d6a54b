"""Portfolio files and their reports. The saved one is never changed, and its total is normal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from spa_gen.errors import SpecNote
from tests.support import reports
from tests.support.table_commands import run

SAVED = Path(__file__).parents[1] / "saved/portfolio_1.toml"
TOTAL = stats.norm(100 + 200, np.sqrt(30**2 + 40**2 + 30 * 40))


def changed(folder, old, new):
    shutil.copy(SAVED.with_suffix(".csv"), folder)
    (folder / "firm.toml").write_text(SAVED.read_text().replace(old, new))
    return folder / "firm.toml"


def test_the_saved_file_with_a_parameter_set():
    result = run("eval", SAVED, "ppf", "0.995", "--set", "single.m=150", "--format", "json")
    assert_allclose(json.loads(result.stdout)[0]["value"], TOTAL.ppf(0.995) + 50, 1e-3)


def test_a_matrix_in_a_table(tmp_path):
    (tmp_path / "matrix.csv").write_text("single,book,,Source\n0.5,1,book,a\n1,0.5,single,b\n")
    inline = 'labels = ["book", "single"]\ncorrelation = [[1, 0.5], [0.5, 1]]'
    firm = sg.load_portfolio(changed(tmp_path, inline, 'correlation = "matrix.csv"'))
    assert_allclose(firm.sf(400), TOTAL.sf(400), 1e-3)


def test_the_report(tmp_path):
    page = reports.page_of(SAVED, tmp_path, "--levels", "99.5%")

    def numbers(title, column):
        return [float(row[column]) for row in reports.table(page, title)]

    z, sides = stats.norm.ppf(0.995), "Gross, ceded and net"
    assert_allclose(numbers("Capital by line at 1 in 200", 2), z * np.array([30, 40, 70]), atol=1)
    shares = z * np.array([1500, 2200, 3700]) / TOTAL.std()
    assert_allclose(numbers("Capital by line at 1 in 200", 3), shares, atol=1)
    for column, part in enumerate([1, 0.2, 0.8], 1):
        assert_allclose(numbers(sides, column)[:2], [250 * part, (250 + 50 * z) * part], 1e-3)
    assert reports.table(page, "Treaties")[0][:2] == ["quota 20% quota share", "50"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("0.5, 1]]", "0.4, 1]]", r"line 21.*\[copula\].*symmetric"),
        ('["book"', '["books"', "labels do not match"),
        ("portfolio_1.csv", "gone.csv", r"line 10.*\[lines.book\].*gone.csv"),
        ('model = "Normal(mean=m, sd=30)"', 'spec = "firm.toml"', "includes itself"),
        ("share = 0.2", "share = 20", r"\[lines.book.treaties.quota\].*share"),
        ("share = 0.2", "shares = 0.2", "Did you mean 'share'"),
        ('"QuotaShare"', '"Surplus"', "Unknown kind"),
        ("format = 1", "format = 2", "newer spa-gen"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(tmp_path, old, new, complaint):
    with pytest.raises(sg.SpecError, match=f"firm.toml.*{complaint}"):
        sg.load_portfolio(changed(tmp_path, old, new))


def test_two_lines_that_list_one_event_get_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("Event,Rate,Mean,SD,Exposure\n1,0.1,5,1,20\n")
    (tmp_path / "firm.toml").write_text('lines.a.events = "a.csv"\nlines.b.events = "a.csv"\n')
    with pytest.warns(SpecNote, match="'a' and 'b' list some of the same events"):
        assert_allclose(sg.load_portfolio(tmp_path / "firm.toml").mean(), 1)


def test_a_treaty_on_the_whole_account_and_one_in_millions(tmp_path):
    changed(tmp_path, "", "")
    line = '[lines.all]\nspec = "firm.toml"\n[lines.all.treaties.stop]\nkind = "StopLoss"\n'
    (path := tmp_path / "whole.toml").write_text(f"{line}deductible = 300\nlimit = 50")
    result = run("eval", path, "ppf", "0.995", "--format", "json")
    assert_allclose(json.loads(result.stdout)[0]["value"], TOTAL.ppf(0.995) - 50, 1e-3)
    assert "three digits" in result.stderr
    path.write_text(f"{line}deductible = 300e-6\nlimit = 50e-6")
    with pytest.warns(SpecNote, match="'stop' ends at 0.00035.*same unit"):
        sg.load_portfolio(path)
