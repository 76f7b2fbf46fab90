"""A RAW file's DC lines as links. Like the AC branches, they are taken without losses."""

from collections.abc import Collection, Iterator

from gridcascade.formats.grids.case import Link, routes_of
from gridcascade.formats.grids.raw.later import Entry, Later
from gridcascade.formats.grids.raw.records import Record

_BLOCKED, _POWER, _CURRENT = 0, 1, 2
_VSC_HOLDS_POWER = 2
_SMAX = 8


def links_of(later: Later, buses: Collection[int]) -> list[Link]:
    links = []
    readers = {
        "two-terminal DC": _two_terminal,
        "VSC DC": _vsc,
        "multi-terminal DC": _multi_terminal,
    }
    for section, read in readers.items():
        for entry in later.entries[section]:
            for link in read(entry):
                for bus in {link.from_bus, link.to_bus}.difference(buses):
                    raise entry[0].error(f"this DC line's bus {bus} does not exist; correct it")
                links.append(link)
    return links


def vsc_routes(later: Later) -> Iterator[Link]:
    """A VSC line can carry its converters' lesser SMAX either way. The others state no limit."""
    for head, *converters in later.entries["VSC DC"]:
        is_working = head.whole(1, 1) != _BLOCKED and all(c.whole(1) for c in converters)
        ratings = [rating for c in converters if (rating := c.number(_SMAX)) > 0]
        if is_working and ratings:
            start, end = (abs(converter.whole(0)) for converter in converters)
            yield from routes_of(head.text(0), (start, end), (min(ratings),) * 2)


def _link(head: Record, start: Record, end: Record, power_mw: float) -> Iterator[Link]:
    """Between two converters; backwards if the power is negative."""
    if power_mw < 0:
        start, end = end, start
    if power_mw:
        yield Link(
            head.text(0), abs(start.whole(0)), abs(end.whole(0)), abs(power_mw), abs(power_mw)
        )


def _mw_per_unit(head: Record, mode: int, voltage_kv: float) -> float:
    """Of a set value, which is in MW or in amperes."""
    if mode not in (_BLOCKED, _POWER, _CURRENT):
        raise head.error(f"MDC is {mode}; use 0 (blocked), 1 (power) or 2 (current)")
    return {_BLOCKED: 0.0, _POWER: 1.0, _CURRENT: abs(voltage_kv) / 1000}[mode]


def _two_terminal(entry: Entry) -> Iterator[Link]:
    """NAME, MDC, RDC, SETVL, VSCHD. SETVL's sign says at which end it is held, not which way."""
    head, rectifier, inverter = entry
    power_mw = abs(head.number(3)) * _mw_per_unit(head, head.whole(1), head.number(4))
    return _link(head, rectifier, inverter, power_mw)


def _vsc(entry: Entry) -> Iterator[Link]:
    """NAME, MDC; then IBUS, TYPE, MODE, DCSET. A positive DCSET feeds the AC grid at IBUS."""
    head, *converters = entry
    if head.whole(1, 1) == _BLOCKED or not all(converter.whole(1) for converter in converters):
        return
    holding_voltage, holding_power = sorted(converters, key=lambda converter: converter.whole(1))
    if (holding_voltage.whole(1), holding_power.whole(1)) != (1, _VSC_HOLDS_POWER):
        raise head.error("one converter must hold the DC voltage (TYPE 1), and one the MW (TYPE 2)")
    yield from _link(head, holding_voltage, holding_power, holding_power.number(3))


def _multi_terminal(entry: Entry) -> Iterator[Link]:
    """NAME, NCONV, NDCBS, NDCLN, MDC, VCONV, VCMOD, VCONVN; converters have SETVL and CNVCOD.

    On each pole one converter's SETVL is the voltage, and it takes the balance. The others' are
    positive for a rectifier. Each rectifier feeds the inverters in proportion.
    """
    head = entry[0]
    converters = entry[1 : 1 + head.whole(1)]
    if head.whole(4) == _BLOCKED:
        return
    for negative, balancing_bus in ((False, head.whole(5)), (True, head.whole(7))):
        pole = [converter for converter in converters if (converter.number(15, 1) < 0) == negative]
        if not pole:
            continue
        balancing = [converter for converter in pole if converter.whole(0) == balancing_bus]
        if len(balancing) != 1:
            raise head.error("VCONV and VCONVN must each name one converter of their pole")
        scale = _mw_per_unit(head, head.whole(4), balancing[0].number(12))
        taken = [0.0 if c is balancing[0] else c.number(12) * scale for c in pole]
        taken[pole.index(balancing[0])] = -sum(taken)
        total = sum(power for power in taken if power > 0)
        for rectifier, sent in zip(pole, taken, strict=True):
            for inverter, received in zip(pole, taken, strict=True):
                if sent > 0 > received:
                    yield from _link(head, rectifier, inverter, sent * -received / total)
