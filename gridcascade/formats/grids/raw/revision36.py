"""Revision 36's records, rewritten in the layout of revision 35.

Revision 36 adds names to several records, a bypass flag to lines, and named sets of ratings for
switching devices. Its other new sections do not enter a power flow.
"""

from gridcascade.errors import counted, some
from gridcascade.formats.grids.raw.later import Later
from gridcascade.formats.grids.raw.records import DROOP, RATING_SETS, SWITCHES, RawFile, Record

_NAMES_START = {"LOAD": 18, "FIXED SHUNT": 5, "GENERATOR": 30}
_BYPASS = 24
_RATINGS = 12


def to_revision_35(raw: RawFile, later: Later) -> None:
    """Change the records in place, and add to the file's notes."""
    raw.revision = 35
    for section, start in _NAMES_START.items():
        for record in raw.sections[section]:
            del record.fields[start:]
    for machine in later.entries["induction machine"]:
        if machine[0].text(0).isdecimal():
            del machine[0].fields[8:9]  # Its NAME.
    rating_sets = {record.text(0): record for record in raw.sections.pop(RATING_SETS)}
    for switch in raw.sections[SWITCHES]:
        _put_ratings(switch, 4, rating_sets)
    for substation in later.substations:
        for switch in substation.switches:
            _put_ratings(switch, 8, rating_sets)
    if bypassed := [line for line in raw.sections["BRANCH"] if _take_bypass(line)]:
        names = [f"{b.text(0)}-{b.text(1)} ckt {b.text(2, '1')}" for b in bypassed]
        raw.notes.append(f"bypassed branches have no impedance: {some(names)}")
    if droops := raw.sections.pop(DROOP):
        raw.notes.append(f"left out: {counted(len(droops), 'voltage droop control')}")
    if interfaces := later.entries["interface"]:
        names = [head.text(0) for head, *_ in interfaces]
        raw.notes.append(f"the limits of interfaces are not read: {some(names)}")


def _put_ratings(switch: Record, field: int, rating_sets: dict[str, Record]) -> None:
    """Replace the name of a rating set, which is NAME, DESCRIPTION and RATE1 to RATE12."""
    name = switch.text(field)
    if name and name not in rating_sets:
        raise switch.error(f"there is no switching device rating set {name!r}; add or correct it")
    rates = [rating_sets[name].text(2 + at, "0") if name else "0" for at in range(_RATINGS)]
    switch.set(field, "")
    switch.fields[field : field + 1] = rates


def _take_bypass(line: Record) -> bool:
    """Remove the flag BP, which follows STAT, and return whether it was set."""
    if line.number(_BYPASS) not in (0, 1):
        raise line.error(
            f"BP is {line.text(_BYPASS)}; revision 36 has 0 or 1 (bypassed) between STAT and MET"
        )
    if is_bypassed := bool(line.number(_BYPASS)):
        line.fields[3:6] = ["0"] * 3
    del line.fields[_BYPASS : _BYPASS + 1]
    return is_bypassed
