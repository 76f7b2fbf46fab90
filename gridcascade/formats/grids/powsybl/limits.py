"""Operational limits as ratings in MW."""

import math
from typing import Any

_PERMANENT = -1
_NO_LIMIT = 1e9
_SIDES = {"NONE": 1, "": 1, "ONE": 1, "TWO": 2, "THREE": 3}


class Limits:
    def __init__(self, network: Any) -> None:
        table = network.get_operational_limits().reset_index()
        table = table[
            (table.value > 0) & (table.value < _NO_LIMIT) & (table.acceptable_duration != 0)
        ]
        self._rows: dict[tuple[str, int], list[Any]] = {}
        for row in table.itertuples():
            self._rows.setdefault((row.element_id, _SIDES[row.side]), []).append(row)

    def ratings(self, *ends: tuple[str, int, float]) -> dict[str, float]:
        """The least over the ends, each an element's id, a side and its kV; and over their kinds.

        The temporary limit that lasts longest is rate B, and the highest one is rate C.
        """
        found = []
        for element, side, kv in ends:
            rows = self._rows.get((element, side), [])
            for kind in {row.type for row in rows}:
                mw_per_unit = math.sqrt(3) * kv / 1000 if kind == "CURRENT" else 1.0
                by_time = {
                    r.acceptable_duration: mw_per_unit * r.value for r in rows if r.type == kind
                }
                normal_mw = by_time.pop(_PERMANENT, min(by_time.values()))
                longest_mw = by_time[max(by_time)] if by_time else normal_mw
                found.append((normal_mw, longest_mw, max(by_time.values(), default=normal_mw)))
        if not found:
            return {}
        return dict(zip(("RATE_A", "RATE_B", "RATE_C"), map(min, *found, found[0]), strict=True))
