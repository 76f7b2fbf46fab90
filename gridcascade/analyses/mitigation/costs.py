"""What it costs to uprate each line, and to upgrade each relay."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.tables.sheet import cell_text, key, read_sheet
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import number
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

Costs = Mapping[Any, Any] | str | os.PathLike[str]
KINDS = ("line", "relay")
_COST = ("cost", "costs", "price")


def prices(grid: Grid, costs: Costs | None, usual_kind: str) -> dict[str, FloatArray]:
    """By kind and branch; NaN where none is given. Plain costs are those of the `usual_kind`."""
    if isinstance(costs, str | os.PathLike):
        costs = _read(user_path(costs), usual_kind, grid)
    costs = {} if costs is None else dict(costs.items())
    if not costs.keys() & set(KINDS):
        costs = {usual_kind: costs}
    arrays = {}
    for kind in KINDS:
        listed = costs.get(kind, {})
        values = {cell_text(branch): number(0, 1e15)("cost", x) for branch, x in listed.items()}
        arrays[kind] = branch_array({"default": np.nan} | values, grid)
    return arrays


def _read(path: Path, usual_kind: str, grid: Grid) -> dict[str, dict[str, float]]:
    """`branch`, with `line_cost` and `relay_cost`; or with `cost`, and perhaps its `kind`."""
    wanted = "the columns branch and cost"
    sheet = read_sheet(path, lambda keys: "branch" in keys and len(keys) > 1, wanted)
    branch_column = sheet.require("branch")
    branches = sheet.labels(branch_column)
    columns = {kind: sheet.find(f"{kind} cost", kind) for kind in KINDS}
    entries: list[tuple[int, str, float]] = []
    for kind, column in columns.items():
        if column is not None:
            blank = np.array([not text for text in sheet.texts(column)])
            values = sheet.numbers(column, 0, missing=blank)
            entries += [(index, kind, values[index]) for index in np.flatnonzero(~blank).tolist()]
    if not entries:
        column = sheet.find(*_COST)
        if column is None:
            column = 1 - branch_column if len(sheet.headings) == 2 else sheet.require("cost")
        kind_column = sheet.find("kind", "type", "upgrade")
        for index, value in enumerate(sheet.numbers(column, 0)):
            kind = usual_kind
            if kind_column is not None:
                kind = key(sheet.columns[kind_column][index]).removesuffix("s")
                if kind not in KINDS:
                    raise sheet.error(
                        index, kind_column, "is no kind of upgrade; use line or relay"
                    )
            entries.append((index, kind, value))
    listed: dict[str, dict[str, float]] = {kind: {} for kind in KINDS}
    for index, kind, value in entries:
        if not branches[index] or branches[index] in listed[kind]:
            raise sheet.error(index, branch_column, "is missing or repeated; give each branch once")
        try:
            grid.branch_indices([branches[index]])
        except InputError as error:
            raise InputError(f"{sheet.source}, row {sheet.rows[index]}: {error.args[0]}") from None
        listed[kind][branches[index]] = float(value)
    return listed
