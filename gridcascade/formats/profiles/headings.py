"""What a profile's headings say, before any grid is known."""

import re
from collections.abc import Sequence

from gridcascade.formats.tables.sheet import key

FACTOR_COLUMNS = tuple(
    name + unit for name in ("load", "demand") for unit in ("", "pu", "factor", "percent", "pct")
)
TOTAL_COLUMNS = ("loadmw", "demandmw", "totalmw", "totalloadmw", "total", "mw", "system")
KNOWN = re.compile(
    r"(load|demand)(mw|pu|factor|percent|pct)?|area\w+|(bus|gen|generator)\d+|hour|period|date\w*"
    r"|time\w*"
)
ZONE_HEADING = re.compile("zone|area|region|name|bus|node|subba|location|country")
OF_ZONE = " / "
"""Between a zone and its column, in the name of a series."""
_LIKE_A_HEADER = re.compile("load|demand|date|time|snapshot|hour|^mw$")
_LIKE_DEMAND = re.compile("load|demand|consumption|^mw$|^value$")
_FORECAST = re.compile("forecast|dayahead|predict")
_NO_LOAD = re.compile(
    r"ptid|id|(zone|respondent|report|utility)\w*(id|yr|year|code)|spplmntnum|dst(flag)?|is\w*ified"
    r"|\w*price\w*|lmp|rrp|temp(erature)?[cf]?"
)
_UNIT = re.compile(r"(?i)[\s_(\[]+([kg])wh?\b[)\]]?")
_ENERGY = re.compile(r"(?i)(?<![a-z])[kmg]wh(?![a-z])")


def is_header(keys: Sequence[str]) -> bool:
    named = [name for name in keys if name]
    if any(map(KNOWN.fullmatch, named)):
        return True
    return len(named) > 1 and (_are_areas(named) or any(map(_is_like_heading, named)))


def _is_like_heading(name: str) -> bool:
    return bool(_LIKE_A_HEADER.search(name)) and len(name) < 50


def _are_areas(keys: list[str]) -> bool:
    """`1,2,3`; or the same after a column of labels. A row of data would not count up so."""
    numbers = [name for name in keys if name.isdecimal()]
    return bool(numbers) and numbers == [str(n + 1) for n in range(len(numbers))]


def holds_no_load(heading: str) -> bool:
    return bool(_NO_LOAD.fullmatch(key(heading)))


def is_energy(heading: str) -> bool:
    return bool(_ENERGY.search(heading))


def is_forecast(heading: str) -> bool:
    return bool(_FORECAST.search(key(heading)))


def demand_among(headings: Sequence[str]) -> int | None:
    """The one that is plainly the demand. What was measured beats what was forecast."""
    alike = [at for at, heading in enumerate(headings) if _LIKE_DEMAND.search(key(heading))]
    measured = [at for at in alike if not is_forecast(headings[at])] or alike
    return measured[0] if len(measured) == 1 else None


def in_mw(heading: str) -> tuple[str, float]:
    """The heading once its column is in MW, and the MW in its unit."""
    match = _UNIT.search(heading)
    if not match:
        return re.sub(r"^(\d+)\.0$", r"\1", heading), 1.0
    stem = re.sub(r"(?i)[\s_]*mw$", "", _UNIT.sub("", heading))
    return f"{stem} (MW)", 1e-3 if match[1].lower() == "k" else 1e3
