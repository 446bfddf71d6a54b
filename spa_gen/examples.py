"""The specs and tables that ship with SpaGen."""

import tomllib
from pathlib import Path

from spa_gen.errors import SpecError, suggestion
from spa_gen.files import replacing, shipped_folder

TABLES = {
    "company": ("fleet.toml", "limits_profile.toml", "limits.csv", "events.csv"),
    "credit_gaussian": ("borrowers.csv",),
    "credit_sectors": ("borrowers.csv",),
    "event_loss_table": ("events.csv",),
    "fleet": ("policies.csv", "history.csv"),
    "limits_profile": ("limits.csv",),
    "loan_book": ("loans.csv",),
    "score_test": ("lives.csv",),
}
"""The files that go with an example. All the tables are made up."""


def descriptions() -> dict[str, str]:
    """By name, with those that have tables first."""
    specs = sorted(shipped_folder("specs").rglob("*.toml"), key=lambda p: (p.stem not in TABLES, p))
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["description"] for path in specs}


def copy_example(name: str, folder: Path) -> dict[Path, bool]:
    """Copies a spec and its tables, and says which were new. A changed file is left alone."""
    name, specs = name.removesuffix(".toml"), shipped_folder("specs")
    if name not in (names := descriptions()):
        raise SpecError(f"No example is called '{name}'. {suggestion(name, names)}")
    sources = [next(specs.rglob(each)) for each in (f"{name}.toml", *TABLES.get(name, ()))]
    contents = {folder / source.name: source.read_bytes() for source in sources}
    for path, content in contents.items():
        if path.exists() and path.read_bytes().splitlines() != content.splitlines():
            raise ValueError(
                f"{path} exists, and differs from the example. Move it, or give -o another folder."
            )
    is_new = {path: not path.exists() for path in contents}
    for path in filter(is_new.get, contents):
        with replacing(path) as draft:
            draft.write_bytes(contents[path])
    return is_new
