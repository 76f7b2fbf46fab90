"""What a PowerWorld file holds that can change flows or costs, and is not read."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gridcascade.formats.grids.powerworld.tables import Row, cell

_LEFT_OUT = re.compile(r"DATA (\S+) has (\d+) row")
_WITHOUT_EFFECT = re.compile(
    r"Area|Zone|Owner|Substation|BalancingAuthority|SuperArea|PWCaseInformation|LimitSet|GIC.*"
    r"|Contingency.*|CTG.*|RatingSetName.*|PostPowerFlowActions|DataMaintainer|.*_Options(_Value)?",
    re.IGNORECASE,
)
_CARRIES_POWER = re.compile(r"3WXFormer|(VSC|MT)?DC.*", re.IGNORECASE)


class _Field(NamedTuple):
    table: str
    names: tuple[str, ...]
    """The old one, and the concise one."""
    neutral: tuple[str | float, ...]
    """The values under which it changes nothing."""
    meaning: str


_UNREAD = (
    _Field("bus", ("DCLossMultiplier",), (1.0,), "losses added to the demand"),
    _Field("gen", ("GenAGCAble", "AGC"), ("yes",), "units that are not dispatched"),
    _Field("gen", ("GenEnforceMWLimits", "EnforceMWLimit"), ("yes",), "limits not enforced"),
    _Field("gen", ("GenCostShift", "CostShift"), (0.0,), "a shift of the cost"),
    _Field("gen", ("GenCostMultiplier", "CostMultiplier"), (1.0,), "a multiple of the cost"),
    _Field("gen", ("GenExtraFuelCost",), (0.0,), "a further cost"),
    _Field("gen", ("GenExtraOMCost",), (0.0,), "a further cost"),
    _Field("load", ("GenCostModel", "CostModel", "BenefitModel"), ("none",), "loads that bid"),
    _Field("branch", ("LineG", "G", "LineG:1", "Gxfbase"), (0.0,), "shunt conductance"),
    _Field("branch", ("XfrmerMagnetizingG:1", "Gmagxfbase"), (0.0,), "magnetising losses"),
    _Field("branch", ("XFTableNum", "ImpCorrTable"), (0.0,), "impedance correction"),
    _Field("branch", ("LineMonEle", "Monitor"), ("yes",), "ratings that are not monitored"),
    _Field("branch", ("LineXFType", "ControlType"), ("fixed", "ltc", "mvar"), "phase control"),
    _Field("limitset", ("LSLinePercent", "BranchPercent"), (100.0,), "a share of the ratings"),
    _Field("limitset", ("LSLineRateSet", "BranchRateSet"), ("a",), "another set of ratings"),
)
TABLES = {field.table for field in _UNREAD}


def notes_on(module: Any, tables: dict[str, list[Row]]) -> Iterator[str]:
    """`module` is powerio's."""
    left_out = []
    for finding in module.diagnostics:
        table = _LEFT_OUT.search(finding.message)
        if not table:
            yield finding.message[:200]
        elif not _WITHOUT_EFFECT.fullmatch(table[1]):
            effect = ", which carry power" if _CARRIES_POWER.fullmatch(table[1]) else ""
            left_out.append(f"{table[1]} ({table[2]} rows{effect})")
    if left_out:
        yield f"these tables are left out: {', '.join(left_out)}"

    unread = []
    for field in _UNREAD:
        rows = [row for row in tables[field.table] if _has_effect(row, field)]
        if rows:
            name = next(name for name in field.names if cell(rows[0], name))
            unread.append(f"{name} ({field.meaning}, in {len(rows):,} rows)")
    if unread:
        yield f"these fields can change flows or costs, and are not read: {'; '.join(unread)}"


def _has_effect(row: Row, field: _Field) -> bool:
    text = cell(row, *field.names).lower()
    try:
        return float(text) not in field.neutral
    except ValueError:
        return bool(text) and text not in field.neutral
