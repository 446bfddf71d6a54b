"""What an object keeps once it is worked out. Threads may share it: at worst, work is repeated."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from functools import cached_property as cached
else:

    class cached:
        """As `functools.cached_property`, whose lock in Python 3.11 makes threads queue."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.function.__name__] = self.function(instance)
            return value


_Value = TypeVar("_Value")


def kept(owner: Any, key: Hashable, make: Callable[[], _Value]) -> _Value:
    """What `make` gave the first time that this was asked for, as long as the owner lives."""
    store = vars(owner).setdefault("_kept", {})
    return store[key] if key in store else store.setdefault(key, make())


def with_known(owner: _Value, **values: Any) -> _Value:
    """The owner, with these values for its cached properties."""
    vars(owner).update(values)
    return owner


__all__ = ["cached", "kept", "with_known"]
