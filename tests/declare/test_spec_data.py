import re
import subprocess
import sys

import numpy as np
import pytest

import spa_gen as sg
from spa_gen.errors import SpecNote

ENTRY = 'file = "claims.csv", column = "Total"'


@pytest.fixture
def spec_with(tmp_path):
    def write(table, entry=ENTRY, model="Compound(Poisson(2), Empirical(losses))"):
        (tmp_path / "claims.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        path = tmp_path / "fire.toml"
        path.write_text(f'model = "{model}"\n\n[data]\nlosses = {{ {entry} }}\n', encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("table", "more"),
    [
        ("Date,Total\n1980-01-03,1.5\n1980-01-04,1000\n", ""),
        ("Brände\n\nDatum; total \n3.1.1980;1,5\n;\n4.1.1980;1.000\n".encode("cp1252"), ""),
        ("Total\n1,500\n1000\nsee note\n", ', decimal = ",", last_row = 3'),
    ],
)
def test_a_column_becomes_the_claims(spec_with, table, more):
    distribution = sg.build(spec_with(table, ENTRY + more)).distribution()
    assert distribution.mean() == pytest.approx(1001.5)
    assert distribution.pmf(1.5) == pytest.approx(np.exp(-2))


def test_the_module_needs_the_file_no_more(spec_with, tmp_path):
    values = np.random.default_rng(0).lognormal(size=100_000).round(3)
    spec = sg.load_spec(spec_with("Total\n" + "\n".join(map(str, values))))
    (tmp_path / "claims.csv").unlink()
    assert sg.build(spec).distribution().var() == pytest.approx(2 * np.mean(values**2), rel=1e-12)


def test_csv_data_loads_no_pandas(spec_with):
    script = "import sys, spa_gen; spa_gen.load_spec(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, spec_with("Total\n1\n")]
    loaded = subprocess.check_output(command, text=True, timeout=120).split()
    assert "pandas" not in loaded


@pytest.mark.parametrize(
    ("table", "entry", "cause"),
    [
        ("Total\n1\nlost\n", ENTRY, "claims.csv, row 3, column 'Total': 'lost' is not a number"),
        ("Total\n1\ninf\n", ENTRY, "row 3, column 'Total': inf is not finite"),
        ("Total\n1,234\n", ENTRY, 'decimal = "," for 1.234'),
        ("id,Total\na,1\nb,2\nSum,3\n", ENTRY, 'totals = "skip"'),
        ("Totals\n1\n", ENTRY, "Did you mean 'Totals'?"),
        ("Total\n", ENTRY, "no rows"),
        ("", ENTRY.replace("claims", "absent"), "absent.csv: No such file"),
        ("", ENTRY.replace("claims.csv", "."), "only Parquet files"),
        ("", ENTRY.replace("column", "colum"), "Did you mean 'column'?"),
        ("", ENTRY.replace("claims", "data\\claims"), "Write a path with /"),
        ("", ENTRY.replace("claims", "C:\\temp\\new"), "a backslash starts an escape"),
        ("", ENTRY.replace("claims", "C:\\Users\\x"), "a backslash starts an escape"),
        ("", ENTRY.replace(", ", ",\n"), "must be on one line"),
        ("", 'file = "claims.csv"', "Write an entry of [data] as"),
        ("", ENTRY + ', header_row = "2"', "header_row must be a whole number"),
    ],
)
def test_errors_name_both_files(spec_with, table, entry, cause):
    with pytest.raises(sg.SpecError, match=rf"fire\.toml, line 4: .*{re.escape(cause)}"):
        sg.load_spec(spec_with(table, entry))


@pytest.mark.parametrize("model", ["Poisson(losses)", "Empirical(2*losses)", "Empirical(loses)"])
def test_data_in_the_wrong_place(spec_with, model):
    with pytest.raises(sg.SpecError, match="line 1"):
        sg.load_spec(spec_with("Total\n1\n", model=model))


def test_the_readers_notes_are_passed_on(spec_with):
    with pytest.warns(SpecNote, match='claims.csv: .*1.200.*decimal = ","'):
        sg.load_spec(spec_with("Total\n1.200\n950\n"))
    with pytest.warns(SpecNote, match="Left out as totals: row 5"):
        module = sg.build(
            spec_with("Total\n1200\n950\n12500\n14650\n", ENTRY + ', totals = "skip"')
        )
    assert module.distribution().mean() == pytest.approx(2 * 14650 / 3)


def test_a_path_from_windows_serves_anywhere(spec_with):
    path = spec_with("Total\n4\n", "file = '.\\claims.csv', column = 'Total'")
    assert sg.build(path).distribution().mean() == pytest.approx(8)


@pytest.mark.parametrize(
    ("above", "below", "cause"),
    [
        ("", 'model = "Poisson(a)"', "line 4: 'model' stands below .parameters."),
        ('frequency = "Poisson(a)"', 'severity = "Poisson(1)"', "line 4: 'severity' stands below"),
        ('model = "Poisson(a)"', 'description = "Fire"', "'description' stands below"),
        ('model = "Empirical(x)"', f"x = {{ {ENTRY} }}", "Move it below .data."),
    ],
)
def test_a_key_below_the_wrong_table(tmp_path, above, below, cause):
    (path := tmp_path / "m.toml").write_text(f"{above}\n[parameters]\na = 1\n{below}\n")
    with pytest.raises(sg.SpecError, match=cause):
        sg.load_spec(path)
