"""Tables of projects: one change to the grid in each row."""

from pathlib import Path
from typing import Any, NamedTuple

from gridcascade.errors import note
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.planning.cells import Cells, read_with
from gridcascade.formats.tables.sheet import Sheet

_HEADINGS = {
    "project": ("name", "project name"),
    "change": ("action",),
    "element": (),
    "like": (),
    "mw": ("size mw", "capacity mw"),
    "factor": (),
    "cost": ("price", "cost usd", "cost eur"),
    "x_pu": ("reactance pu",),
    "rating_mw": ("rating",),
    "per_year": ("failure rate",),
    "repair_h": ("mttr",),
    "reason": ("comment", "note", "notes"),
}
_CHANGES = {
    "add branch": ("add line", "add transformer", "new branch", "new line"),
    "add load": ("add demand", "new load"),
    "add unit": ("add generator", "new unit", "new generator"),
    "remove": ("retire",),
    "uprate": (),
    "double bus": (),
    "harden": ("reinforce",),
}
_TAKES = {
    "add branch": ("like", "x_pu", "rating_mw", "per_year", "repair_h"),
    "add load": ("mw",),
    "add unit": ("like", "mw", "per_year", "repair_h"),
    "remove": (),
    "uprate": ("factor", "rating_mw"),
    "double bus": (),
    "harden": ("factor",),
}
_NEEDS_ONE_OF: dict[str, list[tuple[str, ...]]] = {
    "add branch": [("like", "x_pu"), ("like", "rating_mw")],
    "add load": [("mw",)],
    "add unit": [("like", "mw")],
    "uprate": [("factor", "rating_mw")],
    "harden": [("factor",)],
}


class Change(NamedTuple):
    project: str
    change: str
    element: str
    like: str = ""
    mw: float | None = None
    factor: float | None = None
    cost: float | None = None
    x_pu: float | None = None
    rating_mw: float | None = None
    per_year: float | None = None
    repair_h: float | None = None
    reason: str = ""


def read_projects(path: Path) -> list[Change]:
    return changes_of(read_with(path, _HEADINGS, ["project", "change"]))


def changes_of(sheet: Sheet) -> list[Change]:
    cells = Cells(sheet, _HEADINGS)
    cells.note_unused()
    columns: tuple[list[Any], ...] = (
        cells.texts("project"),
        cells.words("change", _CHANGES),
        cells.texts("element"),
        cells.texts("like"),
        cells.numbers("mw", -1e7, 1e7),
        cells.numbers("factor", high=1e6),
        cells.numbers("cost", high=1e15),
        cells.numbers("x_pu", -1e3, 1e3),
        cells.numbers("rating_mw"),
        cells.numbers("per_year", high=YEAR_H),
        cells.numbers("repair_h"),
        cells.texts("reason"),
    )
    changes = list(map(Change, *columns))
    spellings: dict[str, str] = {}
    for index, change in enumerate(changes):
        _check(cells, index, change)
        first = spellings.setdefault("".join(change.project.casefold().split()), change.project)
        if first != change.project:
            raise cells.error(index, "project", f"is nearly {first!r}; spell it alike, or apart")
    return changes


def _check(cells: Cells, index: int, change: Change) -> None:
    given = {name for name, value in change._asdict().items() if value not in (None, "")}
    for name in sorted({"project", "element"} - given):
        raise cells.error(index, name, "is needed; fill it in")
    for names in _NEEDS_ONE_OF.get(change.change, []):
        if given.isdisjoint(names):
            problem = f"leaves {change.change} without {' or '.join(names)}; give one"
            raise cells.error(index, names[-1], problem)
    taken = {"project", "change", "element", "cost", "reason", *_TAKES[change.change]}
    for name in sorted(given - taken):
        takes = ", ".join(_TAKES[change.change]) or "nothing but an element"
        raise cells.error(index, name, f"means nothing to {change.change}, which takes {takes}")
    if {"factor", "rating_mw"} <= given:
        raise cells.error(index, "factor", "stands beside rating_mw; give only one")
    if change.change == "harden" and change.factor and change.factor > 1:
        note(f"{cells.place(index)}: a factor of {change.factor:g} makes the line fail more often")
    if change.change == "uprate" and change.factor and change.factor < 1:
        if cells.sheet.shows_percent(cells.sheet.require("factor"))[index]:
            raise cells.error(index, "factor", "would lower the rating; for half again, write 1.5")
        note(f"{cells.place(index)}: a factor of {change.factor:g} lowers the rating")
    for name in ("factor", "rating_mw", *["mw"] * (change.change == "add unit")):
        if name in given and getattr(change, name) <= 0:
            raise cells.error(index, name, "is not above 0; correct it")
