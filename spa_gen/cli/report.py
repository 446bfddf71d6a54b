"""The report command."""

import os
from pathlib import Path

import click

from spa_gen.cli.options import numbers_from, set_option
from spa_gen.compiler import spec_of
from spa_gen.files import write_text
from spa_gen.report.page import report_html


@click.command()
@click.argument("spec")
@set_option
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    metavar="FILE.html",
    help="Where to write.",
)
def report(spec: str, settings: tuple[str, ...], output: Path) -> None:
    """Write one HTML page about SPEC, which opens without a network.

    It has the model, its formulas, moments, quantiles and tvar, plots of the density and the tail,
    and the error of each approximation.
    """
    if output.exists() and os.path.isfile(spec) and output.samefile(spec):
        raise ValueError(f"{output} is the spec itself. Choose another name for the report.")
    # This also keeps a slip from replacing a data file or a module.
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{output}: a report's name must end in .html.")
    write_text(output, report_html(spec_of(spec), numbers_from(settings)))
    click.echo(f"{output}: written")
