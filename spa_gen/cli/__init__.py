"""The `spa-gen` command. Each subcommand parses its options, calls the library and prints."""

import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pkgutil import resolve_name
from typing import Any

import click

from spa_gen import __version__
from spa_gen.errors import SpecNote
from spa_gen.files import guarding_inputs
from spa_gen.progress import line_cleared, showing_progress


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    with line_cleared():
        click.echo(f"{'Note' if category is SpecNote else 'Warning'}: {message}", err=True)


def _allow_any_text() -> None:
    """Windows gives a pipe or a file its own code page, which may lack Greek. Those get UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def _without_collections() -> Iterator[None]:
    """What imports make lives to the end. Searching it for garbage takes a fifth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class _Listed(click.Command):
    """A command's line in the help. Its module loads on use, as SymPy takes a second to import."""

    def __init__(self, name: str, home: str, summary: str) -> None:
        super().__init__(name, help=summary)
        self.home = home

    def load(self) -> click.Command:
        with nullcontext() if "sympy" in sys.modules else _without_collections():
            return resolve_name(f"spa_gen.cli.{self.home}")


_LISTED = (
    _Listed(
        "example", "example:example", "List the example specs, or copy one out with its tables."
    ),
    _Listed("generate", "generate:generate", "Write a Python module for each SPEC."),
    _Listed(
        "formulas",
        "generate:formulas",
        "Print the CGF of SPEC, its derivatives, saddlepoint and cumulants.",
    ),
    _Listed("eval", "evaluate:evaluate", "Evaluate FUNCTION of SPEC at each VALUE."),
    _Listed("families", "generate:families", "List the families that a model may use."),
    _Listed(
        "report",
        "report:report",
        "Write an HTML report on SPEC, or on the total of the rows of TABLE.",
    ),
    _Listed(
        "batch",
        "batch:batch",
        "Evaluate SPEC for each row of TABLE, a CSV, TSV, xlsx or Parquet file.",
    ),
    _Listed(
        "fit", "fit:fit", "Fit the parameters of SPEC to a column of TABLE, by maximum likelihood."
    ),
)


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        return name, command.load() if isinstance(command, _Listed) else command, rest

    def invoke(self, ctx: click.Context) -> Any:
        _allow_any_text()
        with warnings.catch_warnings(), showing_progress(sys.stderr), guarding_inputs():
            warnings.showwarning = _show_warning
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
    commands=_LISTED,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="spa-gen")
def main() -> None:
    """Exact tails, quantiles and formulas of random sums.

    SPEC is a spec file, or a model expression in quotes:

    \b
      spa-gen eval "Compound(Poisson(5), Exponential(scale=1))" VaR 99.5%

    To get started, run spa-gen example.
    """
