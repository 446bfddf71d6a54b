"""The example command."""

from pathlib import Path

from click.testing import CliRunner

from spa_gen.cli import main
from spa_gen.examples import TABLES

SPECS = Path(__file__).parents[2] / "specs"


def run(*arguments):
    return CliRunner().invoke(main, ["example", *map(str, arguments)])


def test_every_spec_and_table_is_listed():
    listed = run().stdout
    names = [path.stem for path in SPECS.rglob("*.toml")] + [p.name for p in SPECS.glob("tables/*")]
    assert [name for name in names if name not in listed] == []
    assert set(TABLES) <= set(names)


def test_a_copy_has_its_tables_and_spares_a_changed_file(tmp_path):
    assert run("fleet", "-o", tmp_path / "new").stdout.count("written") == 3
    assert (tmp_path / "new/policies.csv").read_bytes() == (
        SPECS / "tables/policies.csv"
    ).read_bytes()
    assert run("fleet.toml", "-o", tmp_path / "new").stdout.count("up to date") == 3
    (tmp_path / "history.csv").write_text("mine")
    result = run("fleet", "-o", tmp_path)
    assert result.exit_code == 2 and "history.csv exists" in result.stderr
    assert (tmp_path / "history.csv").read_text() == "mine"
    assert not (tmp_path / "fleet.toml").exists()


def test_an_unknown_name_gets_the_nearest(tmp_path):
    result = run("../specs/fleat", "-o", tmp_path)
    assert result.exit_code == 2 and "No example" in result.stderr
    assert "Did you mean 'fleet'" in run("fleat", "-o", tmp_path).stderr
