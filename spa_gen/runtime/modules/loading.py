"""Generated modules to and from their source, which is how they travel in a pickle."""

import linecache
from collections.abc import Mapping
from functools import lru_cache
from types import ModuleType
from typing import Any
from zlib import crc32


def source_of(namespace: Mapping[str, Any]) -> str:
    """Read on import, as the file may be regenerated while this module is in use."""
    if "__source__" in namespace:
        return namespace["__source__"]
    linecache.checkcache(path := namespace.get("__file__", ""))
    return "".join(linecache.getlines(path, dict(namespace)))


@lru_cache(maxsize=32)
def load_module(name: str, source: str) -> ModuleType:
    module, label = ModuleType(name), f"<spa_gen module {name} {crc32(source.encode()):x}>"
    module.__dict__["__source__"] = source
    linecache.cache[label] = (len(source), None, source.splitlines(keepends=True), label)
    exec(compile(source, label, "exec"), module.__dict__)
    return module
