"""PSS/E's defaults for fields that are left empty, where powerio would read them otherwise."""

from gridcascade.errors import InputError
from gridcascade.formats.grids.raw_records import RawFile, Record

_BASE_MVA, _CAPACITY_MW = "100", "9999"
_VOLTAGES_IN_KV = 2


def fill_defaults(raw: RawFile) -> None:
    raw.header.fields[:] = _filled(raw.header.fields, {1: _BASE_MVA})
    capacity = 17 if raw.revision >= 35 else 16
    for unit in raw.sections["GENERATOR"]:
        unit.fields.extend([""] * (capacity + 1 - len(unit.fields)))
        unit.fields[capacity] = unit.fields[capacity] or _CAPACITY_MW
    base_kv = {bus.number(0): bus.text(2, "0") for bus in raw.sections["BUS"]}
    for transformer in raw.sections["TRANSFORMER"]:
        _fill_transformer(raw, transformer, base_kv)


def _fill_transformer(raw: RawFile, record: Record, base_kv: dict[float, str]) -> None:
    impedances, *windings = record.more
    pairs = range(0, 9 if len(windings) == 3 else 3, 3)
    if not all("".join(impedances[at + 1 : at + 2]) for at in pairs):
        raise InputError(f"{raw.source}, line {record.line}: this transformer lacks an X; add it")
    impedances[:] = _filled(impedances, {at + 2: raw.header.text(1) for at in pairs})
    in_kv = record.number(4, 1) == _VOLTAGES_IN_KV
    for end, winding in enumerate(windings):
        winding[:] = _filled(winding, {0: base_kv[record.number(end)] if in_kv else "1"})


def _filled(fields: list[str], defaults: dict[int, str]) -> list[str]:
    """Other empty fields become 0: powerio would skip them, and so shift the columns."""
    padded = fields + [""] * (max(defaults) + 1 - len(fields))
    return [field or defaults.get(index, "0") for index, field in enumerate(padded)]
