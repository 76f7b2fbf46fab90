"""The values of the keys that take tables. A run stores them whole."""

import base64
import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.grids.coordinates import Coordinates, read_coordinates
from gridcascade.formats.planning.classes import ClassRate, all_rates_of, read_rates
from gridcascade.formats.planning.projects import Change, changes_of, read_projects
from gridcascade.formats.profiles.calendar import HOUR_S
from gridcascade.formats.profiles.profile import Profile, profile_of, read_profile
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import ELEMENTS, Kind, number
from gridcascade.network.events import Listed

CASE = "case"
"""The grid's own."""
AUTO = "auto"
"""The grid's own, if it has any."""
TYPICAL = "typical"
"""Ours."""
STATIONS_ALONE = "stations"
"""As rates: nothing fails but what the key `stations` says."""
_AMOUNT = number(0)


def _items(value: Any) -> list[Any]:
    """`a.csv,b.csv` is two files, unless one has that very name."""
    if isinstance(value, str) and not user_path(value).exists():
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _rates(value: Any) -> tuple[str | Rate | ClassRate, ...]:
    if hasattr(value, "columns"):
        value = [value]
    elif hasattr(value, "items"):
        value = [(element, *np.atleast_1d(figures)) for element, figures in value.items()]
    rates: list[str | Rate | ClassRate] = []
    for table, item in enumerate(_items(value), 1):
        if isinstance(item, str) and item.lower() in (CASE, AUTO, TYPICAL, STATIONS_ALONE):
            rates.append(item.lower())
        elif isinstance(item, str | os.PathLike):
            rates += _from_table(read_rates(user_path(item)), table)
        elif hasattr(item, "columns"):
            rates += _from_table(all_rates_of(_sheet_of(item, "the rates")), table)
        elif len(item) == len(ClassRate._fields):
            rates.append(ClassRate(*item))
        else:
            rates.append(item if isinstance(item, Rate) else as_rate(*item))
    if not rates:
        raise ValueError(value)
    return tuple(rates)


def _from_table(rows: Sequence[Any], table: int) -> list[Any]:
    """Marked, so that a later table can be told from a repeat within one."""
    for row in rows:
        first = row.elements[0] if isinstance(row, Rate) else row[0]
        if isinstance(first, Listed):
            first.table = table
    return [row._replace(table=table) if isinstance(row, ClassRate) else row for row in rows]


def table_kind(
    wanted: str,
    record: Any,
    read: Callable[[Path], Sequence[Any]],
    rows_of: Callable[[Sheet], Sequence[Any]],
    word: str = "",
) -> Kind:
    """Files, DataFrames, rows as mappings or as a run stores them, and perhaps a `word`."""

    def convert(value: Any) -> tuple[Any, ...]:
        items = [value] if hasattr(value, "items") else _items(value)
        if items and all(isinstance(item, Mapping) for item in items) and items[0] is not value:
            items = [items]
        rows: list[Any] = []
        for table, item in enumerate(items, 1):
            if isinstance(item, record) or (
                word and isinstance(item, str) and item.lower() == word
            ):
                rows.append(item.lower() if isinstance(item, str) else item)
            elif isinstance(item, str | os.PathLike):
                rows += _from_table(read(user_path(item)), table)
            elif hasattr(item, "items") or isinstance(item[0], Mapping):
                rows += _from_table(rows_of(_sheet_of(item, "the table")), table)
            else:
                headings = list(record._fields[: len(item)])
                rows += rows_of(Sheet("the list", headings, [table], [[cell] for cell in item]))
        if not rows:
            raise ValueError(value)
        return tuple(rows)

    return Kind(wanted, convert)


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
        if profile.step_s != HOUR_S:
            by_column["step_s"] = np.array(profile.step_s)
        if profile.unreadable:
            by_column["unreadable"] = np.array(profile.unreadable)
        if profile.as_decimals is not None:
            by_column["as_decimals"] = profile.as_decimals
        np.savez_compressed(buffer, time_s=profile.time_s, **by_column)  # type: ignore[arg-type]
        return cls(profile.columns, profile.sources, base64.b64encode(buffer.getvalue()).decode())

    def __repr__(self) -> str:
        return f"<profile from {', '.join(dict.fromkeys(self.sources))}>"


@lru_cache(2)
def unpacked(profile: PackedProfile) -> Profile:
    with np.load(io.BytesIO(base64.b64decode(profile.packed)), allow_pickle=False) as arrays:
        values, time_s, rows = arrays["values"].T, arrays["time_s"], arrays["rows"].T
        weight, step_s = arrays.get("weight"), float(arrays.get("step_s", HOUR_S))
        unreadable = tuple((str(name), str(why)) for name, why in arrays.get("unreadable", ()))
        further = weight, step_s, unreadable, arrays.get("as_decimals")
    return Profile(profile.columns, values, time_s, profile.sources, rows, *further)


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
    source, on_earth, *columns = value
    return Coordinates(source, on_earth, *map(tuple, columns))


def _meanings(value: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(value, str):
        value = [pair.rpartition("=")[::2] for pair in re.findall(r"[^=]+=[^=,;]+[,;]?", value)]
    pairs = value.items() if hasattr(value, "items") else value
    meanings = tuple((str(name).strip(), str(what).strip(" ,;")) for name, what in pairs)
    if not meanings:
        raise ValueError(value)
    return meanings


MEANINGS = Kind("pairs such as COAST=area 7,Forecast=none", _meanings)
RATES = Kind("case, typical, tables, a DataFrame, or a mapping such as {7: (0.4, 10)}", _rates)
PROJECTS = table_kind("a table of projects", Change, read_projects, changes_of)
PROFILE = Kind("case, one or more tables, or a DataFrame", _profile)
COORDINATES = Kind("a table of bus, latitude, longitude and substation", _coordinates)
