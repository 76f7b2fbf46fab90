"""Numbers as the commands and the pages spell them."""

import math
from typing import Protocol


class Ranged(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...


def amount(value: float) -> str:
    """Three digits, or the whole number."""
    if not math.isfinite(value):
        return "∞" if value > 0 else "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


def with_interval(estimate: Ranged, unit: str = "") -> str:
    """For a sentence."""
    low, high = amount(estimate.low), amount(estimate.high)
    return f"{amount(estimate.value)}{' ' * bool(unit)}{unit} ({low} to {high})"
