"""Libraries that come with an extra, and are imported only when they are needed."""

from importlib import import_module
from types import ModuleType


def optional_library(name: str, purpose: str, extra: str) -> ModuleType:
    """Imports a library that an extra brings, or says what to install."""
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: pip install {package}, "
            f'or in a checkout of spa-gen, pip install ".[{extra}]".'
        ) from None
