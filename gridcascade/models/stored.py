"""The fields of a user's mechanism, to JSON and back as the same types."""

from typing import Any

import numpy as np

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_TAGS = {*_COLLECTIONS, "array", "mapping", "not_stored"}


class NotStoredError(ValueError):
    """A value that JSON could not hold is asked for."""


def stored(value: Any) -> Any:
    """Plain data. What JSON lacks becomes an object whose one key says what it was."""
    kind = type(value)
    if isinstance(value, np.number | np.bool_ | np.str_):
        return stored(value.item())
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [stored(item) for item in value]
    if kind is np.ndarray and value.dtype.kind in "biufU":
        return {"array": value.tolist()}
    if kind in _COLLECTIONS.values():
        items = [stored(item) for item in value]
        return {kind.__name__: items if kind is tuple else sorted(items, key=repr)}
    if kind is dict:
        if all(isinstance(key, str) and key not in _TAGS for key in value):
            return {key: stored(item) for key, item in value.items()}
        return {"mapping": [[stored(key), stored(item)] for key, item in value.items()]}
    return {"not_stored": kind.__name__}


def restored(data: Any) -> Any:
    if isinstance(data, list):
        return [restored(item) for item in data]
    match data:
        case {"not_stored": kind}:
            raise NotStoredError(kind)
        case {"array": items}:
            return np.array(items)
        case {"mapping": pairs}:
            return dict(restored(pairs))
        case {"tuple": items} | {"set": items} | {"frozenset": items}:
            (tag,) = data
            return _COLLECTIONS[tag](restored(items))
        case dict():
            return {key: restored(item) for key, item in data.items()}
    return data
