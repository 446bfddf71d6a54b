"""Writes the parts of the reference that come from the code: families, the API and the commands."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

import spa_gen as sg
from spa_gen.cli import main
from spa_gen.declare.families import by_kind
from spa_gen.declare.family import Family
from spa_gen.files import write_text
from spa_gen.runtime.distributions.signatures import METHOD_HELP

FOLDER = Path(__file__).with_name("reference")
START, END = "<!-- Written by docs/write_reference.py. -->", "<!-- End of the written part. -->"
CLASSES = [
    "Distribution",
    "Book",
    "Programme",
    "PairDistribution",
    "Module",
    "Fit",
    "Model",
    "Spec",
    "Derivation",
]
"""In an order in which each one's examples can run."""
MADE_BY_USERS = [
    *("Portfolio", "GaussianCopula", "TCopula", "ClaytonCopula", "GumbelCopula"),
    *("ExcessOfLoss", "QuotaShare", "StopLoss"),
]


def _as_code(spelling: str) -> str:
    """Any remark after a semicolon stays prose."""
    code, semicolon, remark = spelling.partition(";")
    return f"`{code}`{semicolon}{remark}" if code else ""


def _family_row(family: Family) -> list[str]:
    spellings = "<br>".join(map(_as_code, family.spellings()))
    summary = family.summary.replace("*", r"\*")
    return [spellings, summary, _as_code(family.scipy), _as_code(family.actuar)]


def families() -> Iterator[str]:
    rows = [["family", "meaning", "`scipy.stats`", "R, with actuar"], ["---"] * 4]
    for kind, members in by_kind().items():
        rows += [[f"**{kind.capitalize()}**", "", "", ""], *map(_family_row, members)]
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _described(thing: Any) -> Iterator[str]:
    for paragraph in (inspect.getdoc(thing) or "").removesuffix(METHOD_HELP).strip().split("\n\n"):
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        else:  # A star outside backticks would start italics.
            yield re.sub(r"(`[^`]*`)|\*", lambda match: match[1] or r"\*", paragraph)


def _entry(name: str, thing: Any) -> Iterator[str]:
    arguments = ""
    if not isinstance(thing, property):
        slots = inspect.signature(thing).parameters.values()
        bare = [each.replace(annotation=each.empty) for each in slots if each.name != "self"]
        arguments = str(inspect.Signature(bare))
    yield f"### `{name}{arguments}`"
    yield from _described(thing)


def _own_calls(kind: type) -> Iterator[tuple[str, Any]]:
    """In the order of the source, less those that a public base class has."""
    bases = [each for each in kind.__mro__[1:] if each.__name__ in CLASSES]
    for owner in reversed(kind.__mro__):
        for name, member in vars(owner).items():
            is_call = inspect.isfunction(member) or isinstance(member, property)
            if is_call and name[0] != "_" and not any(hasattr(base, name) for base in bases):
                yield name, member


def api() -> Iterator[str]:
    public = {name: getattr(sg, name) for name in dir(sg) if name[0] != "_"}
    yield "## Functions"
    for name, thing in public.items():
        if inspect.isfunction(thing):
            yield from _entry(name, thing)
    for name in CLASSES:
        yield f"## {name}"
        yield from _described(public[name])
        if name == "Distribution":
            yield f"```text\n{METHOD_HELP}\n```"
        # A model's and a spec's own calls serve the compiler, and are not public.
        for call, member in () if name in ("Model", "Spec") else _own_calls(public[name]):
            yield from _entry(call, member)
    yield "## Portfolios and treaties"
    for name in MADE_BY_USERS:
        yield from _entry(name, public[name])
        for call, member in _own_calls(public[name]):
            yield from _entry(f"{name}.{call}", member)


def commands() -> Iterator[str]:
    top = click.Context(main, info_name="spa-gen", terminal_width=100, **main.context_settings)
    yield f"```text\n{main.get_help(top)}\n```"
    for name in main.list_commands(top):
        command = main.resolve_command(top, [name])[1]
        yield f"## {name}"
        yield f"```text\n{command.get_help(click.Context(command, top, name))}\n```"


PAGES: dict[str, Callable[[], Iterator[str]]] = {
    "families.md": families,
    "api.md": api,
    "commands.md": commands,
}


def refreshed(name: str) -> str:
    page = (FOLDER / name).read_text("utf-8")
    before, after = page.partition(START)[0], page.partition(END)[2]
    return "\n\n".join([before + START, *PAGES[name](), END + after])


if __name__ == "__main__":
    for name in PAGES:
        write_text(FOLDER / name, refreshed(name))
