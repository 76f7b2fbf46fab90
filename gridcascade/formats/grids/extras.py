"""Libraries that only some formats need."""

import warnings
from importlib import import_module
from typing import Any

from gridcascade.errors import InputError


def library(module: str, extra: str, source: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module(module)
    except ImportError:
        raise InputError(
            f'{source} needs the package {module}; in the clone: pip install ".[{extra}]"'
        ) from None
