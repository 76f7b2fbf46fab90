"""Notes on the fields of a MATPOWER case beyond its three tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridcascade.formats.grids.case import Link, routes_of

WITHOUT_EFFECT = {
    *("baseMVA", "bus", "gen", "branch", "version", "gencost", "dclinecost", "areas"),
    *(
        "bus_name",
        "gen_name",
        "area_name",
        "branch_km",
        "substation",
        "branch_name",
        "gentype",
        "genfuel",
        "name",
    ),
    *("order", "et", "success", "iterations", "f", "x", "om", "mu", "raw", "internal"),
    *("var", "lin", "nln", "nle", "nli", "qdc", "nlc", "cost"),
}
"""What is read; labels and costs; and what solving a case adds to it."""
_MEANING = {
    "if": "interface limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "A": "further constraints",
    "busdc": "a DC network",
    "dcbus": "a DC network",
    "convdc": "converters",
    "dcconv": "converters",
    "bus3p": "a three-phase network",
    "storage": "storage",
    "switch": "switches",
}
_DC_STATUS, _DC_SENT = 2, 3
_DC_LEAST, _DC_MOST, _DC_FIXED_LOSS, _DC_LOSS = 9, 10, 15, 16
_LOAD3P_STATUS, _LOAD3P_KW = 2, slice(3, 6)


def notes_on_extras(case: Mapping[str, Any]) -> Iterator[str]:
    extras = {name: value for name, value in case.items() if name not in WITHOUT_EFFECT}
    lines = _numbers(extras.get("dcline"), _DC_SENT + 1)
    if lines is not None:
        del extras["dcline"]
        on = lines[lines[:, _DC_STATUS] > 0]
        if len(on):
            yield (
                f"{len(on)} DC lines, scheduled for {abs(on[:, _DC_SENT]).sum():,.1f} MW, are left "
                "out, as in MATPOWER's rundcpf; enter them as demand, or use links=dispatch"
            )
    described = [_described(str(name), value) for name, value in extras.items() if _holds(value)]
    if described:
        yield f"these fields are left out: {', '.join(described)[:400]}"


def dcline_routes(case: Mapping[str, Any]) -> Iterator[Link]:
    """The lines of `dcline` at their limits. A PMIN below 0 is the limit backwards."""
    lines = _numbers(case.get("dcline"), _DC_LOSS + 1)
    for number, line in enumerate([] if lines is None else lines.tolist(), 1):
        if line[_DC_STATUS] > 0 and np.isfinite(line[:2]).all():
            yield from routes_of(
                f"dcline {number}",
                ends=(int(line[0]), int(line[1])),
                limits_mw=(line[_DC_MOST], -line[_DC_LEAST]),
                loss=(line[_DC_FIXED_LOSS], line[_DC_LOSS]),
            )


def _described(name: str, value: Any) -> str:
    loads = _numbers(value, _LOAD3P_KW.stop) if name == "load3p" else None
    if loads is not None:
        on = loads[loads[:, _LOAD3P_STATUS] > 0]
        return f"{name} ({on[:, _LOAD3P_KW].sum() / 1000:,.1f} MW of load)"
    return f"{name} ({_MEANING[name]})" if name in _MEANING else name[:40]


def _holds(value: Any) -> bool:
    """Text, such as a description, changes nothing."""
    if isinstance(value, np.ndarray):
        return bool(value.size)
    return not isinstance(value, str) and value not in (None, [], (), {})


def _numbers(value: Any, width: int) -> np.ndarray | None:
    """The value as a table of at least this width, if it is one."""
    try:
        table = np.atleast_2d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 and table.shape[1] >= width else None
