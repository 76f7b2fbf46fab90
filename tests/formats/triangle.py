"""A three-bus grid in RAW's layouts: a unit at bus 1, 60 MW at buses 2 and 3, equal lines."""

LATER = [
    *("AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC"),
    *("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE"),
    *("SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION"),
]


def unit(bus, mw, pmax, revision=33, name="1"):
    nreg = "0," * (revision >= 35)
    return f"{bus},'{name}',{mw},0,99,-99,1,0,{nreg}100,0,1,0,0,1,1,100,{pmax},0"


def line(start, end, revision=33, circuit="1"):
    if revision >= 34:
        return f"{start},{end},'{circuit}',0,0.1,0,'',100,{'0,' * 15}1,{'0,' * (revision >= 36)}1,0"
    return f"{start},{end},'{circuit}',0,0.1,0,100,0,0,0,0,0,0,1,{'1,' * (revision > 30)}7.5"


def raw(revision=33, *, comments=True, **more):
    """`more` adds lines to sections, as BRANCH=[…] or TWO_TERMINAL_DC=[…]."""
    shunt = "0,0,1,1" if revision <= 30 else "1,1,1"
    names = {1: "ABEL", 2: "BAKER''S END", 3: "O'HARE"}
    buses = [f"{n},'{name}',230,{3 if n == 1 else 1},{shunt},1,0" for n, name in names.items()]
    later = list(LATER)
    if revision <= 30:
        later.insert(3, later.pop(10))
    if revision >= 36:
        later[-1:-1] = ["LOAD TYPE", "INTERFACE", "INTERFACE ELEMENT"]
    sections = {
        **({"SYSTEM-WIDE": []} if revision >= 34 else {}),
        "BUS": buses,
        "LOAD": [f"{bus},'1',1,1,1,60,0,0,0,0,0,1" for bus in (2, 3)],
        **({"FIXED SHUNT": []} if revision > 30 else {}),
        **({"VOLTAGE DROOP CONTROL": []} if revision >= 36 else {}),
        "GENERATOR": [unit(1, 120, 300, revision)],
        **({"SWITCHING DEVICE RATING SET": []} if revision >= 36 else {}),
        "BRANCH": [line(*ends, revision) for ends in ((1, 2), (1, 3), (2, 3))],
        **({"SYSTEM SWITCHING DEVICE": []} if revision >= 34 else {}),
        "TRANSFORMER": [],
        **{name: [] for name in later},
    }
    lines, following = [f"0, 100.0, {revision}", "a triangle", ""], [*sections, "NO"][1:]
    for (name, records), then in zip(sections.items(), following, strict=True):
        lines += records + more.pop(name.replace(" ", "_").replace("-", "_"), [])
        lines.append(f"0 / END OF {name} DATA, BEGIN {then} DATA" if comments else "0")
    assert not more
    return "\n".join([*lines, "Q", ""])


def converter(bus, setvl=0, pole=1):
    return f"{bus},1,30,5,0,5,230,1,1,1.5,0.51,0.00625,{setvl},1,0,{pole}"
