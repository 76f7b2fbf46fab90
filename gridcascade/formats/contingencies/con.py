"""PSS/E contingency description files. A statement that is not an outage is refused."""

import re
from collections.abc import Iterator
from pathlib import Path

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Contingency, equally_likely
from gridcascade.formats.text import read_text
from gridcascade.network.events import Listed

_CODE = re.compile(r"""(?:'[^']*'|"[^"]*"|(?<=\S)/(?![*/])|[^/!])*""")
"""What comes before a comment."""
_COMMENT_LINE = re.compile(r"com\b|#", re.IGNORECASE)
_LABEL = re.compile(r"contingency(?:\s+|(?=['\"]))(.+)", re.IGNORECASE)
_WORD = r"""('[^']*'|"[^"]*"|[^\s'"]+)"""
_BUS = rf"(?:bus )?{_WORD}"
_OPEN = "(?:open|trip|disconnect|remove)"
_CIRCUIT = rf"(?: (?:circuit|ckt) ?{_WORD})?"
_BRANCH, _WINDING, _MACHINE, _WHOLE_BUS, _DC_LINE = (
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_OPEN} (?:branch|line|transformer) from {_BUS} to {_BUS}(?: to {_BUS})?{_CIRCUIT}",
        rf"{_OPEN} threewinding at {_BUS} to {_BUS} to {_BUS}{_CIRCUIT}",
        rf"{_OPEN} (?:machine|unit|generator) {_WORD} (?:from|at) {_BUS}",
        rf"{_OPEN} bus {_WORD}",
        rf"block (?:twotermdc|dcline|vscdc|multitermdc) {_WORD}",
    )
)
_WITHOUT_EFFECT = ("busnumbers", "busnames")


def read_con(path: Path) -> tuple[Contingency, ...]:
    """All equally likely, since the format has no probabilities."""
    found = []
    statements = _statements(path)
    for statement in statements:
        if label := _LABEL.fullmatch(statement):
            elements = tuple(_elements(statement, statements))
            found.append(Contingency(elements, name=_unquoted(label[1])))
        elif statement.lower() not in ("end", *_WITHOUT_EFFECT):
            raise _refused(statement, "list each contingency between CONTINGENCY and END")
    if not found:
        raise InputError(f"{path.name} has no contingency; begin one with CONTINGENCY 'NAME'")
    return equally_likely(found)


def _statements(path: Path) -> Iterator[Listed]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        code = _CODE.match(line.strip())
        text = " ".join(code[0].split()) if code else ""
        if text and not _COMMENT_LINE.match(text):
            yield Listed.at(f"{path.name}, line {number}", text)


def _elements(opening: Listed, statements: Iterator[Listed]) -> Iterator[Listed]:
    """Up to the END of the contingency that `opening` begins."""
    for count, statement in enumerate(statements):
        if _LABEL.fullmatch(statement):
            break
        if statement.lower() != "end":
            yield Listed.at(statement.place, _element(statement))
        elif count:
            return
        else:
            raise InputError(f"{opening.place}: nothing fails in it; fill or delete it")
    raise InputError(
        f"{opening.place}: this contingency has no END; add it, or copy the file again"
    )


def _element(statement: Listed) -> str:
    if match := _BRANCH.fullmatch(statement):
        *buses, circuit = map(_unquoted, match.groups(""))
        return _branch([bus for bus in buses if bus], circuit)
    if match := _WINDING.fullmatch(statement):
        *buses, circuit = map(_unquoted, match.groups(""))
        return f"{_branch(buses, circuit)} at {buses[0]}"
    if match := _MACHINE.fullmatch(statement):
        return f"generator {_unquoted(match[1])} at bus {_unquoted(match[2])}"
    if match := _WHOLE_BUS.fullmatch(statement):
        return f"bus {_unquoted(match[1])}"
    if match := _DC_LINE.fullmatch(statement):
        return f"link {_unquoted(match[1])}"
    raise _refused(statement, "only branches, machines, buses and DC lines can be taken out")


def _branch(buses: list[str], circuit: str) -> str:
    """PSS/E's default circuit is 1."""
    joint = "-" if all(bus.isdecimal() for bus in buses) else " to "
    return f"{joint.join(buses)} ckt {circuit or 1}"


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] and word[0] in "'\""
    return (word[1:-1] if is_quoted else word).strip()


def _refused(statement: Listed, remedy: str) -> InputError:
    return InputError(
        f"{statement.place}: cannot honour `{statement[:70]}`; {remedy}, so rewrite or delete it"
    )
