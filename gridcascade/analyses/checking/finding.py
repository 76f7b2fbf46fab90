"""One line of `check`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    remedy: str | None
    """None where all is well."""
    figures: Mapping[str, Any]
    """By their names in `check --json`."""
