"""The values of the keys `rates`, `profile` and `coordinates`. A run stores them whole."""

import base64
import io
import os
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.contingencies.rates import rates_of, read_rates
from gridcascade.formats.grids.coordinates import Coordinates, read_coordinates
from gridcascade.formats.profiles.profile import Profile, profile_of, read_profile
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import ELEMENTS, Kind, number

CASE = "case"
"""The grid's own."""
AUTO = "auto"
"""The grid's own, if it has any."""
_AMOUNT = number(0)


def _items(value: Any) -> list[Any]:
    """`a.csv,b.csv` is two files, unless one has that very name."""
    if isinstance(value, str) and not user_path(value).exists():
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _rates(value: Any) -> tuple[str | Rate, ...]:
    if hasattr(value, "columns"):
        value = [value]
    elif hasattr(value, "items"):
        value = [(element, *np.atleast_1d(figures)) for element, figures in value.items()]
    rates: list[str | Rate] = []
    for item in _items(value):
        if isinstance(item, str) and item.lower() in (CASE, AUTO):
            rates.append(item.lower())
        elif isinstance(item, str | os.PathLike):
            rates += read_rates(user_path(item))
        elif hasattr(item, "columns"):
            rates += rates_of(_sheet_of(item, "the rates"))
        else:
            rates.append(item if isinstance(item, Rate) else as_rate(*item))
    if not rates:
        raise ValueError(value)
    return tuple(rates)


def as_rate(elements: Any, per_year: Any, repair_h: Any = 0.0, name: Any = "") -> Rate:
    figures = _AMOUNT.convert(per_year), _AMOUNT.convert(repair_h)
    return Rate(ELEMENTS.convert(elements), *figures, str(name))


class PackedProfile(NamedTuple):
    """A profile as text, so that it can be compared, hashed and written to run.json."""

    columns: tuple[str, ...]
    sources: tuple[str, ...]
    packed: str
    """Its arrays, as a compressed .npz in base 64."""

    @classmethod
    def of(cls, profile: Profile) -> "PackedProfile":
        buffer = io.BytesIO()
        by_column = {"values": profile.values.T.copy(), "rows": profile.rows.T.astype(np.int32)}
        if profile.weight is not None:
            by_column["weight"] = profile.weight
        np.savez_compressed(buffer, time_s=profile.time_s, **by_column)  # type: ignore[arg-type]
        return cls(profile.columns, profile.sources, base64.b64encode(buffer.getvalue()).decode())

    def __repr__(self) -> str:
        return f"<profile from {', '.join(dict.fromkeys(self.sources))}>"


@lru_cache(2)
def unpacked(profile: PackedProfile) -> Profile:
    with np.load(io.BytesIO(base64.b64decode(profile.packed)), allow_pickle=False) as arrays:
        values, time_s, rows = arrays["values"].T, arrays["time_s"], arrays["rows"].T
        weight = arrays.get("weight")
    return Profile(profile.columns, values, time_s, profile.sources, rows, weight)


def _profile(value: Any) -> str | PackedProfile:
    if isinstance(value, PackedProfile):
        return value
    if isinstance(value, str) and value.strip().lower() in (CASE, AUTO):
        return value.strip().lower()
    if hasattr(value, "items"):
        return PackedProfile.of(profile_of(_sheet_of(value, "the profile")))
    items = _items(value)
    if len(items) == 3 and isinstance(items[0], list | tuple):
        return PackedProfile(tuple(items[0]), tuple(items[1]), items[2])
    paths: list[Path] = [user_path(item) for item in items]
    return PackedProfile.of(read_profile(paths))


def _sheet_of(table: Any, source: str) -> Sheet:
    """From a mapping of columns, or a DataFrame, whose index may hold the times or elements."""
    import pandas as pd

    frame = pd.DataFrame(table)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="datetime")
    elif any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{source} has no rows; give at least one")
    columns: list[Any] = [list(map(_cell, column.tolist())) for _, column in frame.items()]
    return Sheet(source, list(map(str, frame.columns)), range(len(frame)), columns)


def _cell(value: Any) -> Any:
    """As a file would hold it."""
    import pandas as pd

    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return None if pd.isna(value) else value


def _coordinates(value: Any) -> Coordinates:
    if isinstance(value, str | os.PathLike):
        return read_coordinates(user_path(value))
    source, on_earth, buses, x, y = value
    return Coordinates(source, on_earth, tuple(buses), tuple(x), tuple(y))


RATES = Kind("case, one or more tables, a DataFrame, or a mapping such as {7: (0.4, 10)}", _rates)
PROFILE = Kind("case, one or more tables, or a DataFrame", _profile)
COORDINATES = Kind("a table of bus, latitude and longitude", _coordinates)
