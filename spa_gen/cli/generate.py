"""The commands about formulas: generate, formulas and families."""

import keyword
import os
import sys
import textwrap
from pathlib import Path

import click

from spa_gen.cli.options import assignments, numbers_from, set_option
from spa_gen.compiler import TARGETS, derive, require_replaceable, source_code, spec_of
from spa_gen.declare.families import by_kind
from spa_gen.declare.spec import with_values
from spa_gen.errors import SpecError
from spa_gen.files import write_text
from spa_gen.progress import counted, task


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
@click.option(
    "--target",
    type=click.Choice(TARGETS),
    default="runtime",
    show_default=True,
    help="Any but runtime gives a standalone module, which needs only that library.",
)
def generate(
    specs: tuple[str, ...], folder: Path, name: str | None, check: bool, target: str
) -> None:
    """Write a Python module for each SPEC."""
    sources = _compiled(specs, folder, name, target)
    stale = [path for path, source in sources.items() if not _holds(path, source)]
    if not check:
        for path in list(map(require_replaceable, stale)):
            write_text(path, sources[path])
    verdict = "stale" if check else "written"
    for path in sources:
        click.echo(f"{path}: {verdict if path in stale else 'up to date'}")
    if check and stale:
        sys.exit(1)


def _compiled(
    specs: tuple[str, ...], folder: Path, name: str | None, target: str
) -> dict[Path, str]:
    """Every module's path and source, so that one bad spec leaves every file as it was."""
    if name and len(specs) > 1:
        raise SpecError("--name goes with a single SPEC.")
    sources = {}
    for text in counted(specs, "specs"):
        spec = spec_of(text)
        if not name and not os.path.isfile(text):
            raise SpecError("An expression needs --name, for its module.")
        stem = (name or spec.name).removesuffix(".py")
        if not stem.isidentifier() or keyword.iskeyword(stem):
            raise SpecError(
                f"Python cannot import a module called '{stem}'. "
                "Give --name, with letters, digits and underscores."
            )
        if (path := folder / f"{stem}.py") in sources:
            raise SpecError(f"Two specs would both be written to {path}.")
        sources[path] = source_code(spec, target)
    return sources


def _holds(path: Path, source: str) -> bool:
    """Whatever line ends or byte-order mark an editor or a checkout gave the file."""
    return path.is_file() and path.read_text("utf-8-sig", "replace") == source


@click.command()
@click.argument("spec")
@set_option
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "latex"]),
    default="text",
    show_default=True,
    help="latex is a whole document, for pdflatex.",
)
@click.option(
    "--fix",
    "fixes",
    multiple=True,
    metavar="NAME=VALUE",
    help="Put this value into the formulas, in place of the parameter.",
)
@click.option(
    "--only", metavar="FORMULA", help="Print one formula, such as cgf, saddlepoint or tail."
)
def formulas(
    spec: str, settings: tuple[str, ...], form: str, fixes: tuple[str, ...], only: str | None
) -> None:
    """Print the CGF of SPEC, its derivatives, saddlepoint and cumulants."""
    with task("Deriving the formulas"):
        derivation = derive(with_values(spec_of(spec), numbers_from(settings)))
        if fixes:
            derivation = derivation.subs(assignments(fixes, "--fix"))
        text = derivation.latex(only) if form == "latex" else derivation._text(only)
    click.echo(text, nl=only is not None)


@click.command()
def families() -> None:
    """List the families that a model may use."""
    for kind, members in by_kind().items():
        click.secho(kind.capitalize(), bold=True)
        for family in members:
            click.echo(f"  {family!r}")
            click.echo(textwrap.indent(textwrap.fill(family.summary, 94), " " * 6))
        click.echo()
    click.echo("Also: X + Y (independent), c*X and X + c. Arguments shown as name= must be named.")
    click.echo("scipy.NAME(...) is any distribution of scipy.stats, and mean(X) is a model's mean.")
