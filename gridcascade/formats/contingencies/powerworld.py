"""The contingencies in a PowerWorld auxiliary file. An action that is not an outage is refused.

PowerWorld writes a contingency's actions under its row, as the subdata `CTGElement`, or in the
table `ContingencyElement`, or in both.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError, note, some
from gridcascade.formats.contingencies.elements import Contingency, equally_likely
from gridcascade.formats.grids.powerworld.tables import ACTIONS, Row, aux_tables, cell, tokens
from gridcascade.formats.text import read_text
from gridcascade.network.events import Listed

_BUS, _ID = r" '?(\d+)'?", r" '? ?([^\s']+) ?'?"
_OUTAGES = {
    re.compile(rf"{pattern} OPEN", re.IGNORECASE): element
    for pattern, element in {
        f"BRANCH{_BUS}{_BUS}{_ID}": "{0}-{1} ckt {2}",
        f"3WXFORMER{_BUS}{_BUS}{_BUS}{_ID}": "{0}-{1}-{2} ckt {3}",
        f"GEN{_BUS}{_ID}": "generator {1} at bus {0}",
        f"BUS{_BUS}": "bus {0}",
    }.items()
}


class _Action(NamedTuple):
    text: str
    criteria: str = ""
    status: str = "CHECK"
    delay_s: str = "0"


def read_aux_contingencies(path: Path) -> tuple[Contingency, ...]:
    """Return the contingencies as equally likely, since the format has no probabilities."""
    tables = aux_tables(read_text(path), path.name, {"contingency", "contingencyelement"})
    actions: dict[str, list[_Action]] = defaultdict(list)
    skipped = set()
    for row in tables["contingency"]:
        name = cell(row, "CTGLabel", "Name")
        lines = map(tokens, row.get(ACTIONS, "").split("\n"))
        actions[name] += [_Action(*fields[:4]) for fields in lines if fields]
        if cell(row, "CTGSkip", "Skip").upper() == "YES":
            skipped.add(name)
    for row in tables["contingencyelement"]:
        actions[cell(row, "CTGLabel", "Contingency")].append(_action_of(row))
    found, left_out = [], []
    for name, listed in actions.items():
        place = f"{path.name}, contingency {name!r}"
        if name not in skipped and (elements := tuple(dict.fromkeys(_elements(listed, place)))):
            found.append(Contingency(elements, name=name))
        else:
            left_out.append(name)
    if not found:
        raise InputError(
            f"{path.name} has no contingency that opens anything; save the list from Simulator's "
            "Contingency Analysis as an auxiliary file"
        )
    if left_out:
        note(
            f"{path.name}: {len(left_out):,} of its contingencies are marked Skip or have no "
            f"action, and are left out: {some(left_out)}"
        )
    return equally_likely(found)


def _action_of(row: Row) -> _Action:
    return _Action(
        f"{cell(row, 'Object')} {cell(row, 'Action')}",
        cell(row, "FilterName", "Criteria"),
        cell(row, "ActionStatus", "CriteriaStatus", default="CHECK"),
        cell(row, "TimeDelay", default="0"),
    )


def _elements(actions: list[_Action], place: str) -> Iterator[Listed]:
    for action in actions:
        text, status = " ".join(action.text.split()), action.status.upper()
        if status == "NEVER":
            continue
        matches = ((pattern.fullmatch(text), element) for pattern, element in _OUTAGES.items())
        element = next((form.format(*match.groups()) for match, form in matches if match), None)
        is_certain = status == "ALWAYS" or (status == "CHECK" and not action.criteria)
        if element and is_certain and not action.delay_s.strip("0."):
            yield Listed.at(place, element)
            continue
        problem = (
            "it has a condition or a delay"
            if element
            else "only a BRANCH, 3WXFORMER, GEN or BUS that is given by bus numbers can be opened"
        )
        raise InputError(
            f"{place}: cannot honour `{text[:70]}`; {problem}, so rewrite it, or set the "
            "contingency's Skip to YES"
        )
