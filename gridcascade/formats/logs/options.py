"""How to read a log."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridcascade.errors import note
from gridcascade.formats.logs.where import Where

GAPS = ("cascade_gap_s", "stage_gap_s")
GROUPING = ("time_column", "id_column", "branch_column", "drop_repeats", *GAPS)
"""The options that turn a log's rows into cascades and stages."""


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Each is also a flag of `gridcascade estimate`."""

    time_column: str | None = None
    id_column: str | None = None
    """Rows that repeat an id are one outage."""
    branch_column: str | None = None
    where: Where = ()
    """Conditions on the rows, such as `Type=Auto` or `kv>=230`."""
    drop_repeats: bool = False
    """Leave out a line that trips again within its cascade."""
    cascade_gap_s: float = 3600.0
    stage_gap_s: float = 60.0
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def note_unused(self, names: Sequence[str], why: str, also: Sequence[str] = ()) -> None:
        """Tell the user which of these options were given in vain, with `also` for other flags."""
        given = [name for name in names if getattr(self, name) != getattr(LogOptions, name)]
        if flags := [f"--{name.replace('_', '-')}" for name in (*also, *given)]:
            note(f"{why}, so these have no effect: {', '.join(flags)}")
