"""MATPOWER `.m` case files, versions 1 and 2.

A case file is a program. powerio follows its tables and the usual unit conversions, but passes
over other code in silence. So each statement is vetted here first: what could change the grid and
cannot be followed is refused, with its line.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats import matlab
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import Tables, check_size
from gridcascade.formats.grids.further_fields import WITHOUT_EFFECT
from gridcascade.formats.grids.parser import parse
from gridcascade.formats.matlab import Statement
from gridcascade.formats.text import read_text
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

_WIDTH = {"bus": 13, "gen": 10, "branch": 13}
_NEEDED = {"baseMVA", *_WIDTH}
_ASSIGNMENT = re.compile(r"(\w+)\s*(?:\.\s*(\w+))?\s*([(.{][^=]*)?=(?!=)\s*(.*)", re.DOTALL)
_HARMLESS = re.compile(r"define_constants|clc|clear( all)?|(disp|fprintf|warning)\s*\(.*")
_CONSTANTS = re.compile(r"\[[\w\s,~]*\]\s*=\s*idx_\w+")
_DEFINED_CONSTANTS = (
    "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, "
    "VMIN, LAM_P, LAM_Q, MU_VMAX, MU_VMIN] = idx_bus",
    "[F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, PF, QF, PT, "
    "QT, MU_SF, MU_ST, ANGMIN, ANGMAX, MU_ANGMIN, MU_ANGMAX] = idx_brch",
)
_BLOCK = re.compile(r"(if|for|while|switch|try|parfor)\b")
_END = re.compile(r"end(if|for|while|switch|function)?")
_RUNS_CODE = re.compile(r"\b(eval|evalc|evalin|assignin|load|run)\b")


def read_matpower(path: Path) -> Grid:
    case = _CaseFile(path.name)
    for statement in case.executed(matlab.statements(read_text(path), path.name)):
        case.add(statement)
    return case.grid()


class _CaseFile:
    """Collects the statements that bear on the grid, rewritten as powerio expects them."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.struct: str | None = "mpc"
        """None in version 1, whose tables are plain variables."""
        self.kept: list[Statement] = []
        self.literal: dict[str, Any] = {}
        self.row_lines: dict[str, list[int]] = {}
        self.variables: dict[str, str] = {}
        self.extras: dict[str, Any] = {}

    def refuse(self, statement: Statement) -> NoReturn:
        code = " ".join(statement.text[:200].split())[:70]
        raise InputError(
            f"{self.source}, line {statement.line}: cannot follow `{code}`, and a case file is "
            "never executed; load it in MATLAB or Octave and write it out with savecase"
        )

    def executed(self, statements: list[Statement]) -> Iterator[Statement]:
        """The statements up to the function's end, less blocks that `if 0` switches off."""
        depth = 0
        for number, statement in enumerate(statements):
            text = statement.text
            if depth:
                if depth == 1 and re.match(r"else", text):
                    self.refuse(statement)
                depth += bool(_BLOCK.match(text)) - bool(_END.fullmatch(text))
            elif number == 0 and (head := re.match(r"function\b([^=]*)=", text)):
                outputs = re.findall(r"\w+", head[1])
                self.struct = outputs[0] if len(outputs) == 1 else None
            elif text == "return" or _END.fullmatch(text) or re.match(r"function\b", text):
                return
            elif flag := re.fullmatch(r"if\b[\s(]*(\w+)[\s)]*", text):
                if self.variables.get(flag[1], flag[1]) not in ("0", "false"):
                    self.refuse(statement)
                depth = 1
            else:
                yield statement

    def add(self, statement: Statement) -> None:
        if _HARMLESS.fullmatch(statement.text):
            if statement.text == "define_constants":
                self.kept += [statement._replace(text=text) for text in _DEFINED_CONSTANTS]
            return
        if _CONSTANTS.fullmatch(statement.text):
            self.kept.append(statement)
            return
        if not (match := _ASSIGNMENT.fullmatch(statement.text)):
            self.refuse(statement)
        name, field, index, value = match.groups()
        if self.struct is None and name in _NEEDED:
            name, field = None, name
        if name != self.struct:
            if _RUNS_CODE.search(value):
                self.refuse(statement)
            if field is None:
                self.variables[name] = "?" if index else value
                self.kept.append(self._renamed(statement))
        elif field is None:
            if self.literal or not re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", value):
                self.refuse(statement)
        elif field not in _NEEDED:
            self._add_extra(field, value, changes_part=bool(index))
        elif index:
            self.kept.append(self._renamed(statement))
        elif field in self.literal:
            self.refuse(statement)
        elif field == "baseMVA":
            try:
                base = self.literal[field] = matlab.number(value)
            except ValueError:
                self.refuse(statement)
            self.kept.append(Statement(statement.line, f"mpc.baseMVA = {base!r}"))
        else:
            self._add_table(statement, field, value)

    def _renamed(self, statement: Statement) -> Statement:
        if self.struct is None:
            text = re.sub(r"\b(bus|gen|branch|baseMVA)\b", r"mpc.\1", statement.text)
        else:
            text = re.sub(rf"\b{self.struct}\s*\.\s*", "mpc.", statement.text)
        return Statement(statement.line, text)

    def _add_extra(self, field: str, value: str, *, changes_part: bool) -> None:
        """Names as text, a plain table as numbers, and anything else as merely present."""
        if field == "gencost" and changes_part:
            self.extras[field] = True
        elif field in ("bus_name", "gen_name"):
            names = re.findall(matlab.STRING, value)
            self.extras[field] = [name[1:-1].replace("''", "'") for name in names]
        elif field not in WITHOUT_EFFECT - {"gencost"} and not re.fullmatch(matlab.STRING, value):
            value = value.replace(matlab.CONTINUED, " ")
            rows = (
                row.replace(",", " ").split() for row in re.split(r"[;\n]", value.strip("[]{}"))
            )
            try:
                self.extras[field] = [list(map(matlab.number, row)) for row in rows if row]
            except ValueError:
                self.extras[field] = True

    def _add_table(self, statement: Statement, table: str, value: str) -> None:
        body = value[1:-1]
        if value[:1] + value[-1:] != "[]" or "[" in body:
            self.refuse(statement)
        rows: list[list[str]] = []
        lines = self.row_lines[table] = []
        line = statement.line
        for text in body.split("\n"):
            for row in text.replace(",", " ").split(";"):
                if cells := row.split():
                    rows.append(cells)
                    lines.append(line)
                    if len(cells) != len(rows[0]):
                        raise InputError(
                            f"{self.place(table, len(rows) - 1)}: {len(cells)} values, but the "
                            f"row at line {lines[0]} has {len(rows[0])}; make them equal"
                        )
            line += 1 + text.count(matlab.CONTINUED)
            if len(rows) % 10_000 == 1:
                check_size(self.source, table, len(rows))
        numbers = self.literal[table] = self._numbers(table, rows)
        padded = np.zeros((len(rows), _WIDTH[table]))
        padded[:, : numbers.shape[1]] = numbers
        rewritten = ";\n".join(" ".join(map(repr, row)) for row in padded.tolist())
        self.kept.append(Statement(statement.line, f"mpc.{table} = [\n{rewritten}\n]"))

    def _numbers(self, table: str, rows: list[list[str]]) -> FloatArray:
        numbers = []
        for row, cells in enumerate(rows):
            try:
                numbers.append([matlab.number(cell) for cell in cells[: _WIDTH[table]]])
            except ValueError as error:
                raise InputError(f"{self.place(table, row)}: {error}") from None
        return np.array(numbers, ndmin=2)

    def place(self, table: str, row: int) -> str:
        return f"{self.source}, line {self.row_lines[table][row]} ({table} row {row + 1})"

    def grid(self) -> Grid:
        if missing := sorted(_NEEDED - self.literal.keys()):
            raise InputError(
                f"{self.source}: the file ends without {', '.join(missing)}; "
                "check that it is a whole MATPOWER case"
            )
        Tables(self.source, self.literal, self.place)  # Its messages name lines; powerio's do not.
        texts = [f"{text.replace(matlab.CONTINUED, ' ')};\n" for _, text in self.kept]
        head = "function mpc = grid\nmpc.version = '2';\n"
        module = parse(head + "".join(texts), self.source, "matpower")
        ends = len(head) + np.cumsum([len(text.encode(errors="replace")) for text in texts])
        unfollowed = [
            self.kept[np.searchsorted(ends, finding.spans[0].byte_start, side="right")]
            for finding in module.diagnostics
            if finding.code == "READ.MATPOWER.INDEXED_ASSIGNMENT"
        ]
        if unfollowed:
            # powerio reports all conversions once one fails; the culprit is no plain rescaling.
            plain = re.compile(r"(mpc\.\w+\(:[^=]*?)\s*=\s*\1\s*[*/]")
            self.refuse(next((s for s in unfollowed if not plain.match(s.text)), unfollowed[0]))
        parsed = module.value.to_ppc()
        case = self.extras | {name: parsed[name] for name in _NEEDED}
        return grid_from_tables(case, self.source, place=self.place)
