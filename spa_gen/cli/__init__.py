"""The `spa-gen` command. Each subcommand parses its options, calls the library and prints."""

import sys
import warnings
from typing import Any

import click

from spa_gen import __version__
from spa_gen.cli.batch import batch
from spa_gen.cli.evaluate import evaluate
from spa_gen.cli.fit import fit
from spa_gen.cli.generate import families, formulas, generate
from spa_gen.cli.report import report


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except OSError as error:
                message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
            except (ValueError, ImportError) as error:
                message = str(error)
        click.echo(f"Error: {message}", err=True)
        sys.exit(2)


@click.group(
    cls=_Commands,
    commands=[generate, formulas, evaluate, families, report, batch, fit],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="spa-gen")
def main() -> None:
    """Exact tails, quantiles and formulas of random sums.

    SPEC is a spec file, or a model expression in quotes:

    \b
      spa-gen eval "Compound(Poisson(5), Exponential(scale=1))" ppf 0.995
    """
