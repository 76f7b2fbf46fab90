"""Operational limits as ratings in MW."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

_PERMANENT = -1
_NO_LIMIT = 1e9
_SIDES = {"NONE": 1, "": 1, "ONE": 1, "TWO": 2, "THREE": 3}
_ACTIVE_GROUPS = "selectedOperationalLimitsGroupIds"


class Limits:
    """The limits of every active group, by element and side."""

    def __init__(self, network: Any) -> None:
        table = network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
        table = table.reset_index()
        table = table[
            (table.value > 0) & (table.value < _NO_LIMIT) & (table.acceptable_duration != 0)
        ]
        also_active = set() if table.selected.all() else set(_active_groups(network))
        self._values: dict[tuple[str, int], dict[tuple[str, str], dict[int, float]]] = {}
        """By element and side, then by group and kind of limit, then by duration in seconds."""
        for row in table.itertuples():
            end = row.element_id, _SIDES[row.side]
            if row.selected or (*end, row.group_name) in also_active:
                by_group = self._values.setdefault(end, defaultdict(dict))
                by_group[row.group_name, row.type][row.acceptable_duration] = row.value
        self.inactive: list[str] = sorted({*table.element_id} - {name for name, _ in self._values})
        """The elements that have groups of limits, none of them active."""

    def ratings(self, *ends: tuple[str, int, float]) -> dict[str, float]:
        """Return the least ratings over all ends, groups and kinds of limit.

        Each end is an element's id, a side and its kV. Rate A is the permanent limit, rate B the
        temporary one that lasts longest, and rate C the highest temporary one.
        """
        found = []
        for element, side, kv in ends:
            for (_, kind), values in self._values.get((element, side), {}).items():
                mw_per_unit = math.sqrt(3) * kv / 1000 if kind == "CURRENT" else 1.0
                by_time = {duration: mw_per_unit * value for duration, value in values.items()}
                normal_mw = by_time.pop(_PERMANENT, min(by_time.values()))
                longest_mw = by_time[max(by_time)] if by_time else normal_mw
                found.append((normal_mw, longest_mw, max(by_time.values(), default=normal_mw)))
        if not found:
            return {}
        return dict(zip(("RATE_A", "RATE_B", "RATE_C"), map(min, *found, found[0]), strict=True))


def _active_groups(network: Any) -> Iterator[tuple[str, int, str]]:
    """Yield the element, side and name of each active group of limits.

    pypowsybl's tables mark only the last of several on one side, while its XIIDM lists them all.
    """
    for _, element in ElementTree.iterparse(io.StringIO(network.save_to_string("XIIDM"))):
        for attribute, listed in element.items():
            if attribute.startswith(_ACTIVE_GROUPS):
                side = int(attribute.removeprefix(_ACTIVE_GROUPS) or 1)
                for name in next(csv.reader([listed])):
                    yield element.attrib["id"], side, name
        element.clear()
