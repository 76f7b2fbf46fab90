"""Public names that import their modules on first use, so that `--help` and workers start fast."""

import importlib
from collections.abc import Callable
from typing import Any


def exporter(
    package: str, subpackages: tuple[str, ...] = (), **names: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, from module="its names"; `a__b` is module a.b."""
    home = {name: module for module, listed in names.items() for name in listed.split()}

    def attribute(name: str) -> Any:
        if name in subpackages:
            return importlib.import_module(f"{package}.{name}")
        if name not in home:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{home[name].replace('__', '.')}"), name)

    return attribute, lambda: sorted([*home, *subpackages])
