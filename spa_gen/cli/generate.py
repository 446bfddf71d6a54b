"""The commands about formulas: generate, formulas and families."""

import keyword
import os
import sys
import textwrap
from itertools import groupby
from pathlib import Path

import click

from spa_gen.errors import SpecError
from spa_gen.files import write_text


@click.command()
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="generated",
    show_default=True,
    metavar="DIR",
    help="Where to write.",
)
@click.option("--name", help="The module's name. An expression needs one; a spec gives its stem.")
@click.option("--check", is_flag=True, help="Write nothing, and exit with 1 if a module is stale.")
def generate(specs: tuple[str, ...], folder: Path, name: str | None, check: bool) -> None:
    """Write a Python module for each SPEC."""
    from spa_gen.compiler import require_replaceable, source_code, spec_of

    if name and len(specs) > 1:
        raise SpecError("--name goes with a single SPEC.")
    sources: dict[Path, str] = {}
    for text in specs:  # Every spec is compiled before any file is touched.
        spec = spec_of(text)
        if not name and not os.path.isfile(text):
            raise SpecError("An expression needs --name, for its module.")
        stem = (name or spec.name).removesuffix(".py")
        if not stem.isidentifier() or keyword.iskeyword(stem):
            raise SpecError(
                f"Python cannot import a module called '{stem}'. Give --name, with letters, digits and underscores."
            )
        if (path := folder / f"{stem}.py") in sources:
            raise SpecError(f"Two specs would both be written to {path}.")
        sources[path if check else require_replaceable(path)] = source_code(spec)
    stale = [
        path
        for path, source in sources.items()
        if not path.is_file() or path.read_text("utf-8", "replace") != source
    ]
    for path, source in sources.items():
        if path in stale and not check:
            write_text(path, source)
        click.echo(
            f"{path}: {'up to date' if path not in stale else 'stale' if check else 'written'}"
        )
    if check and stale:
        sys.exit(1)


@click.command()
@click.argument("spec")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "latex"]),
    default="text",
    show_default=True,
    help="latex is a whole document, for pdflatex.",
)
def formulas(spec: str, form: str) -> None:
    """Print the CGF of SPEC, its derivatives, saddlepoint and cumulants."""
    from spa_gen.compiler import derive

    derivation = derive(spec)
    click.echo(derivation.latex() if form == "latex" else repr(derivation), nl=False)


@click.command()
def families() -> None:
    """List the families that a model may use."""
    from spa_gen.declare.families import FAMILIES, KINDS

    ordered = sorted(FAMILIES.values(), key=lambda family: KINDS.index(family.kind))
    for kind, members in groupby(ordered, lambda family: family.kind):
        click.secho(kind.capitalize(), bold=True)
        for family in members:
            click.echo(
                f"  {family!r}\n{textwrap.fill(family.summary, 100, initial_indent=' ' * 6, subsequent_indent=' ' * 6)}"
            )
        click.echo()
    click.echo("Also: X + Y (independent), c*X and X + c. Arguments shown as name= must be named.")
