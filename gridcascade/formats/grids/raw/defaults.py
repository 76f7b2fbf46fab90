"""RAW records as powerio needs them: in a recent layout, and with PSS/E's defaults filled in."""

from gridcascade.formats.grids.raw.records import RawFile, Record

_BASE_MVA, _CAPACITY_MW = "100", "9999"
_VOLTAGES_IN_KV = 2
_METERED_END = 14


def modernise(raw: RawFile) -> None:
    """Bring the AC sections of revisions 29 to 31 to the layout of revision 32."""
    if raw.revision <= 30:
        shunts = [_split_off_shunt(bus, raw.revision) for bus in raw.sections["BUS"]]
        buses, loads, *rest = raw.sections.items()
        raw.sections = dict([buses, loads, ("FIXED SHUNT", shunts), *rest])
        for branch in raw.sections["BRANCH"]:
            if len(branch.fields) > _METERED_END:
                branch.fields.insert(_METERED_END, "1")
    raw.header.set(2, max(raw.revision, 32))


def _split_off_shunt(bus: Record, revision: int) -> Record:
    """Then: I, NAME, BASKV, IDE, GL, BL, AREA, ZONE, VM, VA, OWNER. Now OWNER precedes VM."""
    if len(bus.fields) > 11:
        raise bus.error(
            f"this bus record is too long for revision {revision}; correct the header's revision"
        )
    shunt = Record(bus.place, [bus.text(0), "'1'", "1", bus.text(4, "0"), bus.text(5, "0")])
    area, zone, owner, voltage = (bus.text(index, "1") for index in (6, 7, 10, 8))
    bus.fields[4:] = [area, zone, owner, voltage, bus.text(9, "0")]
    return shunt


def fill_defaults(raw: RawFile) -> None:
    raw.header.fields[:] = _filled(raw.header.fields, {1: _BASE_MVA})
    capacity = 17 if raw.revision >= 35 else 16
    for unit in raw.sections["GENERATOR"]:
        unit.set(capacity, unit.text(capacity, _CAPACITY_MW))
    base_kv = {bus.number(0): bus.text(2, "0") for bus in raw.sections["BUS"]}
    for transformer in raw.sections["TRANSFORMER"]:
        _fill_transformer(raw, transformer, base_kv)


def _fill_transformer(raw: RawFile, record: Record, base_kv: dict[float, str]) -> None:
    impedances, *windings = record.more
    pairs = range(0, 9 if len(windings) == 3 else 3, 3)
    if not all("".join(impedances[at + 1 : at + 2]) for at in pairs):
        raise record.error("this transformer lacks an X; add it")
    impedances[:] = _filled(impedances, {at + 2: raw.header.text(1) for at in pairs})
    in_kv = record.number(4, 1) == _VOLTAGES_IN_KV
    for end, winding in enumerate(windings):
        winding[:] = _filled(winding, {0: base_kv[record.number(end)] if in_kv else "1"})


def _filled(fields: list[str], defaults: dict[int, str]) -> list[str]:
    """Other empty fields become 0: powerio would skip them, and so shift the columns."""
    padded = fields + [""] * (max(defaults) + 1 - len(fields))
    return [field or defaults.get(index, "0") for index, field in enumerate(padded)]
