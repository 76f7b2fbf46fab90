"""A cache for an object's own results.

`lru_cache` round a bound method would put its owner in a reference cycle. The owner, with all that
it holds, would then wait for the garbage collector, which counts objects and not their megabytes.
"""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class LRUCache(Generic[_Value]):
    """The `room` values that were last used."""

    def __init__(self, room: int) -> None:
        self.room = room
        self._values: OrderedDict[Hashable, _Value] = OrderedDict()

    def get(self, key: Hashable) -> _Value | None:
        value = self._values.get(key)
        if value is not None:
            self._values.move_to_end(key)
        return value

    def keep(self, key: Hashable, value: _Value) -> _Value:
        self._values[key] = value
        if len(self._values) > self.room:
            self._values.popitem(last=False)
        return value

    def clear(self) -> None:
        self._values.clear()
