"""The model and each of its labelled parts, as the appendix declares them."""

from collections.abc import Iterator, Mapping
from typing import Any

from spa_gen.declare import model as tree
from spa_gen.declare.model import Model
from spa_gen.declare.notation import Notation
from spa_gen.declare.text import Written, formula_text, model_text
from spa_gen.emit.glossary import Glossary
from spa_gen.emit.notation import Declared, Row, Sign

_LONGEST_DECLARATION = 160


def mean_labels(model: Model) -> dict[tree.Mean, str]:
    """A label for the model of each mean in the formulas."""
    return {mean: f"U_{{{index}}}" for index, mean in enumerate(model.means, 1)}


def declarations(glossary: Glossary) -> Iterator[Row]:
    """Each label that the glossary has given out is declared."""
    model, whole = glossary.model, glossary.formulas.notation.model
    means = mean_labels(model)
    named = {
        label: part
        for each in (whole, *(mean.model for mean in means))
        for part in each.walk()
        if part is not whole and (label := glossary.own_labels.get(part.label))
    }
    factors = {glossary.own_labels[factor.name] for factor in glossary.formulas.factors}
    parts = named | {k: v for k, v in glossary.parts.items() if k and k not in {*named, *factors}}
    labels = {id(part): Sign(label) for label, part in parts.items()}
    is_long = len(repr(model)) > _LONGEST_DECLARATION
    own = labels if is_long else {id(part): Sign(label) for label, part in named.items()}
    yield Declared("(X, Y)" if model.is_pair else "S", _abridged(whole.written, own))
    if isinstance(model, tree.Compound):
        count, claim = map(glossary.label, model.parts)
        yield (
            f"This is the total of ${count}$ steps ${claim}$, "
            "each a new record of claims over premiums."
            if isinstance(model, tree.Ruin)
            else f"This is the total of ${count}$ independent claims, each like ${claim}$."
        )
    for label, part in parts.items():
        yield Declared(label, _abridged(_written(part), labels))
    for mean, label in means.items():
        name = labels.get(id(mean.model))
        yield Declared(
            label, Written("+", ((None, name),)) if name else _abridged(mean.model.written, labels)
        )


def named_text(notation: Notation) -> list[str]:
    """The model as its spec has it, and then a line for each name that the spec defines."""
    whole = notation.model
    named = [part for part in whole.walk() if part.label and part is not whole]
    labels = {id(part): part.label for part in named}
    parts = {part.label: model_text(_abridged(_written(part), labels)) for part in named}
    formulas = {str(name): formula_text(each) for name, each in notation.formulas.items()}
    definitions = (f"{name} = {text}" for name, text in (parts | formulas).items())
    return [model_text(_abridged(_written(whole), labels)), *definitions]


def _written(part: Model) -> Written:
    """As the user declared it, or else as a family or a factor's average made it."""
    if part.written.name:
        return part.written
    parts = tuple((None, each) for each in part.parts)
    match part:
        case tree.Leaf() | tree.Density():
            family = part.name.title().replace("_", "")
            return Written(
                family, tuple((key.name, value) for key, value in part.arguments.items())
            )
        case tree.Point():
            return Written("Constant", ((None, part.value),))
        case tree.Affine():
            scaled = Model(written=Written("*", ((None, part.scale), *parts)))
            return (
                Written("+", ((None, scaled), (None, part.shift))) if part.shift else scaled.written
            )
        case tree.Sum():
            return Written("+", parts)
        case tree.Subordinated():
            return Written("Compound", parts)
    return Written(type(part).__name__, parts)


def _abridged(value: Any, labels: Mapping[int, Any]) -> Any:
    """A declaration with labels for its named parts."""
    if isinstance(value, Model):
        return labels.get(id(value)) or Model(written=_abridged(_written(value), labels))
    if isinstance(value, Written):
        arguments = tuple((key, _abridged(item, labels)) for key, item in value.arguments)
        return Written(value.name, arguments)
    return tuple(_abridged(item, labels) for item in value) if isinstance(value, tuple) else value
