"""Numbers as the commands and the pages spell them."""

import math
from typing import NamedTuple, Protocol

_LONGEST_YEARS = 10_000
"""A longer return period says more of the model than of any grid."""


class Ranged(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...


class Range(NamedTuple):
    value: float
    low: float
    high: float
    warning: str | None = None


class Spelt(NamedTuple):
    value: str
    low: str = ""
    high: str = ""
    """Both ends are empty where the value is only a bound, in words."""

    def bracketed(self) -> str:
        """For a terminal's table."""
        return f"{self.value} [{self.low}, {self.high}]" if self.low else self.value

    def in_a_sentence(self, unit: str = "") -> str:
        ends = f" ({self.low} to {self.high})" if self.low else ""
        return f"{self.value} {unit}".strip() + ends


def amount(value: float) -> str:
    """Three digits, or the whole number."""
    if not math.isfinite(value):
        return "∞" if value > 0 else "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def two_digits(value: float) -> str:
    """Return a finite number rounded to two significant digits, and without an exponent."""
    if not value:
        return "0"
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.{max(1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def percent(share: float) -> str:
    return f"{amount(100 * share)}%"


def _to_place(value: float, place: int) -> str:
    """Rounded to a multiple of 10 ** place; finer, if that would make it 0."""
    if not (value and math.isfinite(value)):
        return amount(value)
    size = math.floor(math.log10(abs(value)))
    place = max(min(place, size), min(size - 2, 0))
    if not -5 < size < 12:
        return f"{value:.{size - place}e}"
    return f"{round(value, -place):,.{max(-place, 0)}f}"


def _outwards(value: float) -> str:
    """A bound, to two digits, and never nearer to 0 than it is."""
    if not (value and math.isfinite(value)):
        return amount(value)
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return amount(math.copysign(math.ceil(abs(value) / step - 1e-9) * step, value))


def spelt(estimate: Ranged) -> Spelt:
    """With the digits that its interval supports. If it is unresolved, only as a bound."""
    value, low, high = estimate.value, estimate.low, estimate.high
    if getattr(estimate, "warning", None):
        if low < 0:
            return Spelt(f"between {_outwards(low)} and {_outwards(max(high, 0))}")
        return Spelt(f"under {_outwards(high)}" if high else "none seen")
    if not 0 < high - low < math.inf:
        return Spelt(*map(amount, (value, low, high)))
    place = math.floor(math.log10((high - low) / 4))
    return Spelt(*(_to_place(x, place) for x in (value, low, high)))


def years_between(per_year: Ranged) -> Spelt:
    """The return period."""
    value, low, high = per_year.value, per_year.low, per_year.high
    if low and value > 1 / _LONGEST_YEARS and not getattr(per_year, "warning", None):
        return spelt(Range(1 / value, 1 / high, 1 / low))
    least = min(1 / high if high else math.inf, _LONGEST_YEARS)
    step = 10.0 ** (math.floor(math.log10(least)) - 1)
    return Spelt(f"over {amount(math.floor(least / step + 1e-9) * step)}")


def with_interval(estimate: Ranged, unit: str = "") -> str:
    return spelt(estimate).in_a_sentence(unit)
