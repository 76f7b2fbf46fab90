"""The keys of a year beyond `rates`: further outage modes, and restoration."""

from dataclasses import dataclass
from typing import Any

from gridcascade.formats.planning.stations import Station, read_stations, stations_of
from gridcascade.formats.planning.storms import Storm, read_storms, storms_of
from gridcascade.models.keys.parameters import Group, Kind, choice, number, optional, parameter
from gridcascade.models.keys.tables import TYPICAL, table_kind

_STATIONS = table_kind("typical, or a table", Station, read_stations, stations_of, TYPICAL)
_STORMS = table_kind("a table of storms", Storm, read_storms, storms_of)
BASIC, DETAILED = "basic", "detailed"


@dataclass(frozen=True, kw_only=True, repr=False)
class EventKeys:
    stations: Any = parameter(
        None, optional(_STATIONS), "Bus faults, by each station's layout: typical, a table, or both"
    )
    stuck_breaker: float = parameter(
        0.0, number(0, 100), "Times a year that a breaker fails to clear its branch, at a station"
    )
    common_mode: float = parameter(
        0.0,
        Kind("a share from 0 to 1", number(0, 1).convert),
        "The share of a line's outages that also take the lines parallel to it",
    )
    equipment: str = parameter(
        BASIC,
        choice(BASIC, DETAILED),
        "If detailed, bus ties fail as a class of their own, and star and border points never",
    )
    storms: Any = parameter(None, optional(_STORMS), "A table of storms, in which lines fail often")
    switching_h: float | None = parameter(
        None,
        optional(number(0, 8760)),
        "In `assess`, the hours until healthy branches, buses and shed load return; "
        "none leaves restoration out",
    )
    restart_h: float = parameter(
        4.0, number(0, 8760), "The hours until generators that tripped, or were off, are running"
    )


class Events(EventKeys, Group):
    def given(self) -> list[str]:
        """Return the keys that add outage modes, and that are set."""
        names = "stations", "stuck_breaker", "common_mode", "storms"
        return [name for name in names if getattr(self, name)]
