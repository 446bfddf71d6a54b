"""The spellings of a parameter's name."""

import keyword
import unicodedata
from collections.abc import Container
from itertools import chain, count

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_ENGLISH = {0x3B1 + offset: name for offset, name in enumerate(_GREEK.split())}
_ENGLISH |= {code - 0x20: name.title() for code, name in _ENGLISH.items()}
GREEK_NAMES = frozenset(_ENGLISH.values()) | {"varepsilon", "vartheta", "varrho", "ell"}
_ORDINALS = "second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"


def plain_name(name: str) -> str:
    """The name in formulas: `λ`, `lambda` and `lambda_` are all `lambda`."""
    name = unicodedata.normalize("NFKC", name).translate(_ENGLISH)
    return name[:-1] if name.endswith("_") and keyword.iskeyword(name[:-1]) else name


def python_name(name: str) -> str:
    """The name in Python, where a keyword gains an underscore."""
    name = plain_name(name)
    return f"{name}_" if keyword.iskeyword(name) else name


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def next_name(name: str, taken: Container[str]) -> str:
    """The first of `gap`, `second_gap`, `third_gap` and so on that is free."""
    worded = [name, *(f"{ordinal}_{name}" for ordinal in _ORDINALS.split())]
    numbered = (f"{name}_{number}" for number in count(len(worded) + 1))
    return next(each for each in chain(worded, numbered) if each not in taken)
