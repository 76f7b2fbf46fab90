"""How to read a log."""

from dataclasses import dataclass

from gridcascade.formats.logs.where import Where


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Each is also a flag of `gridcascade estimate`."""

    time_column: str | None = None
    id_column: str | None = None
    """Rows that repeat an id are one outage."""
    branch_column: str | None = None
    where: Where = ()
    """Conditions on the rows, such as `Type=Auto` or `kv>=230`."""
    cascade_gap_s: float = 3600.0
    stage_gap_s: float = 60.0
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
