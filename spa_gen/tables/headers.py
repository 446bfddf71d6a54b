"""How close a column's header is to a name that is sought."""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from functools import lru_cache

from spa_gen.names import plain_name
from spa_gen.tables.numeric.currencies import currency_of

_SPACING = re.compile(r"[-\s_\u200b\ufeff]+")
_WORDS = re.compile(r"[^\W_]+")
_LAST_WORD = re.compile(
    r"(.+?)(?:[\s,_/.]+(?:in[\s_])?([^\s,_/.()\[\]]+)|\s*[(\[]\s*(?:in )?(\S+?)\s*[)\]])", re.DOTALL
)
_DOT_FOR_A_SPACE = re.compile(r"(?<=\w)\.(?=[^\W\d])")
_LIKE_A_TYPO = 0.8
_MEANS = {"mean", "average", "avg", "ave", "expected"}


def header_key(name: str) -> str:
    """What is left without case, spaces, hyphens and underscores, and with Greek spelt out."""
    return _SPACING.sub("", plain_name(name)).casefold()


@lru_cache(maxsize=4096)
def _plain_key(header: str) -> str:
    header = header.strip().rstrip("*: ")
    if (match := _LAST_WORD.fullmatch(header)) and _is_unit(match[2] or match[3]):
        header = match[1]
    return header_key(_DOT_FOR_A_SPACE.sub("", header))


def _is_unit(word: str) -> bool:
    """Of the abbreviations only codes in capitals count, as `top` and `all` are words too."""
    return bool(currency_of(word)) and (not word.isalpha() or len(word) == 3 and word.isupper())


def matches(header: str, name: str) -> bool:
    """Also but for a currency, a footnote's star, or the dots that R puts for spaces."""
    return header_key(name) in (header_key(header), _plain_key(header))


def resembles(header: str, name: str) -> bool:
    """It matches, or may be the same thing in a unit or a spelling that cannot be trusted."""
    return matches(header, name) or _is_near(header, name)


def _is_near(header: str, name: str) -> bool:
    """It has the name's words among others, or differs by a slip that is in no digit."""
    own, sought = (_WORDS.findall(plain_name(each).casefold()) for each in (header, name))
    key, bare = header_key(name), header_key(re.split(r"[(\[]", header)[0])
    if len(key) <= 2:
        return bare == key
    has_words = all(any(_may_stand_for(each, word) for each in own) for word in sought)
    if has_words or len(key) > 5 and key in "".join(own):
        return True
    same_digits = re.findall(r"\d", bare) == re.findall(r"\d", key)
    return same_digits and SequenceMatcher(None, bare, key).ratio() >= _LIKE_A_TYPO


def _may_stand_for(word: str, sought: str) -> bool:
    is_short_for_it = len(word) > 2 and sought.startswith(word)
    return word == sought or is_short_for_it or {word, sought} <= _MEANS


def names_matched(headers: Iterable[str], names: Collection[str]) -> int:
    keys = {key for header in headers for key in (header_key(header), _plain_key(header))}
    return len(keys.intersection(map(header_key, names)))


def names_approached(headers: Collection[str], names: Collection[str]) -> int:
    """Those that are matched count too."""
    return len({header_key(n) for n in names if any(resembles(each, n) for each in headers)})
