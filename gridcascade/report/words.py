"""Numbers as the page and the commands spell them."""

import math

from gridcascade.stats.intervals import Estimate


def amount(value: float) -> str:
    if not math.isfinite(value):
        return "∞" if value > 0 else "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def percent(value: float) -> str:
    return f"{100 * value:.3g}%"


def with_interval(estimate: Estimate, unit: str = "") -> str:
    low, high = amount(estimate.low), amount(estimate.high)
    return f"{amount(estimate.value)}{' ' * bool(unit)}{unit} ({low} to {high})"


def sentence(note: str) -> str:
    """A note, which may begin with a name whose case matters."""
    first = note.partition(" ")[0]
    return (note[0].upper() + note[1:] if first in ("at", "the", "every") else note) + "."
