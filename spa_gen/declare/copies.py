"""The note on a model that is used twice, where its author likely means one and the same loss."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

from spa_gen.declare.model import Covered, Model
from spa_gen.errors import SpecNote

_NOTE = (
    "{source} puts terms on {name} and uses {name} again. Each mention is an independent copy, "
    "so these are not terms on one loss. For that, use Net or Ceded, or a distribution's cede()."
)


def note_copies_under_terms(
    model: Model, source: str = "The model", defined: Mapping[str, Any] | None = None
) -> None:
    """A spec gives the names that it has `defined`. In Python, any one object counts."""
    if defined is None:
        named = {id(part): (f"{part!r:.80}", part) for part in model.walk() if repr(part)}
    else:
        named = {id(part): (f"'{name}'", part) for name, part in defined.items()}
    uses = Counter(map(id, model.walk()))
    losses = (part.parts[0] for part in model.walk() if isinstance(part, Covered))
    under_terms = {id(each) for loss in losses for each in loss.walk()}
    twice = [own for key, own in named.items() if uses[key] > 1 and key in under_terms]
    # What such a model is made of needs no note of its own.
    inner = {id(each) for _, whole in twice for part in whole.parts for each in part.walk()}
    for name, part in twice:
        if id(part) not in inner:
            warnings.warn(_NOTE.format(source=source, name=name), SpecNote, stacklevel=4)
