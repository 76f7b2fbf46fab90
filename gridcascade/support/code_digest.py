"""A checksum of everything that numba builds into a function's machine code.

numba freezes the functions that a function calls and the global constants that they read. The
checksum follows those references into whichever file defines them, and takes their values. So it
changes exactly when the machine code would, even if a constant is computed from another file's.
"""

import zlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "math", "numba", "numpy"}
"""numba has its own implementations of what these define."""


def digest(function: Callable[..., Any]) -> int:
    return zlib.crc32("\n".join(_parts(function, (), set())).encode())


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Describe a value. Of a module, only the attributes among the reader's `names` count."""
    if isinstance(value, ModuleType):
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _parts([vars(value).get(name) for name in names], names, seen)
    elif hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items()))
        yield from _parts(value.py_func, (), seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            names = tuple(_names(value.__code__))
            read = [value.__globals__.get(name) for name in names]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _parts([value.__code__, value.__defaults__, read, enclosed], names, seen)
    elif isinstance(value, CodeType):
        yield from _parts([value.co_code, value.co_names, value.co_consts], (), seen)
    elif isinstance(value, list | tuple):
        yield repr(getattr(value, "_fields", len(value)))
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.tolist()))
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield repr(value)
    else:  # A class, or a library's function. Its `repr` could hold an address.
        about = ("__name__", "_fields", "_field_defaults")
        yield repr([getattr(value, attribute, None) for attribute in about])


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, in its nested functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
