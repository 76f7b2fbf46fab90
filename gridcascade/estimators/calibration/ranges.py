"""The range within which a key is fitted, mapped to the interval from 0 to 1."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridcascade.errors import InputError
from gridcascade.models.model import Model
from gridcascade.models.settings import with_settings

MOST_KEYS = 4
_LOG_SCALE_FROM = 10
"""A range whose ends differ by this factor or more is searched on a logarithmic scale."""
_RESOLUTION = 0.002
"""Values are rounded to about this share of their range, so that they are short to write."""


class KeyRange(NamedTuple):
    key: str
    low: float
    high: float
    is_whole: bool

    @property
    def is_logarithmic(self) -> bool:
        return 0 < _LOG_SCALE_FROM * self.low <= self.high and not self.is_whole

    def value(self, position: float) -> float:
        """Return the key's value at a position from 0 to 1."""
        if self.is_logarithmic:
            exact = self.low * math.pow(self.high / self.low, position)
            slope = exact * math.log(self.high / self.low)
        else:
            slope = self.high - self.low
            exact = self.low + position * slope
        if self.is_whole:
            return round(exact)
        rounded = round(float(exact), -math.floor(math.log10(_RESOLUTION * slope)))
        return min(max(rounded, self.low), self.high)

    def position(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def named(keys: Sequence[KeyRange], values: Sequence[float]) -> dict[str, float]:
    return {about.key: value for about, value in zip(keys, values, strict=True)}


def key_ranges(model: Model, ranges: Mapping[str, Sequence[float]]) -> list[KeyRange]:
    """Check the user's ranges against the model's keys."""
    if not isinstance(ranges, Mapping) or not 1 <= len(ranges) <= MOST_KEYS:
        raise InputError(f"give ranges for 1 to {MOST_KEYS} keys, such as p from 0.005 to 0.1")
    return [_key_range(model, key, ends) for key, ends in ranges.items()]


def _key_range(model: Model, key: str, ends: Sequence[float]) -> KeyRange:
    try:
        low, high = map(float, [] if isinstance(ends, str) else ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the range of {key} is not valid; give two numbers, the lower one first")
    for end in (low, high):
        with_settings(model, {key: int(end) if end.is_integer() else end})
    try:
        with_settings(model, {key: low + min(high - low, 1) / 2})
    except InputError:
        return KeyRange(key, low, high, is_whole=True)
    return KeyRange(key, low, high, is_whole=False)
