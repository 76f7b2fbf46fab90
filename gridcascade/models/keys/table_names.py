"""Short names for the tables that a sweep runs through."""

from collections.abc import Sequence

from gridcascade.formats.contingencies.elements import Contingency, Rate
from gridcascade.formats.grids.coordinates import Coordinates
from gridcascade.models.keys.tables import PackedProfile
from gridcascade.network.events import Listed


def table_names(values: Sequence[object]) -> list[str]:
    """Their files, or their places in the sweep if those are alike; empty for what is no table."""
    names = [",".join(dict.fromkeys(_sources(value))) for value in values]
    return [
        f"table {number}" if name and (names.count(name) > 1 or "?" in name) else name
        for number, name in enumerate(names, 1)
    ]


def _sources(value: object) -> list[str]:
    if isinstance(value, PackedProfile):
        return list(value.sources)
    if isinstance(value, Coordinates):
        return [value.source]
    if not isinstance(value, tuple) or not any(hasattr(item, "_fields") for item in value):
        return []
    return [item if isinstance(item, str) else _file_of(item) for item in value]


def _file_of(row: tuple[object, ...]) -> str:
    cells = row.elements if isinstance(row, Rate | Contingency) else row
    places = (cell.place for cell in cells if isinstance(cell, Listed))
    return next(places, "").rpartition(", ")[0] or "?"
