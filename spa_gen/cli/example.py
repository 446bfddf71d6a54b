"""The example command."""

from pathlib import Path

import click

from spa_gen.examples import TABLES, copy_example, descriptions


@click.command()
@click.argument("name", required=False)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="DIR",
    help="Where to copy. The default is the current folder.",
)
def example(name: str | None, folder: Path) -> None:
    """List the example specs, or copy one out with its tables.

    A file that you have changed is never overwritten.
    """
    if name is not None:
        for path, is_new in copy_example(name, folder).items():
            click.echo(f"{path}: {'written' if is_new else 'up to date'}")
        return
    for each, description in descriptions().items():
        tables = f" (with {', '.join(TABLES[each])})" if each in TABLES else ""
        click.echo(f"{click.style(each, bold=True)}{tables}\n    {description}")
    click.echo("\nTo copy one here: spa-gen example NAME")
