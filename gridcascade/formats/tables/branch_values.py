"""Tables with a value per branch."""

import math
from pathlib import Path

from gridcascade.formats.tables.sheet import Sheet, read_sheet

PROBABILITY_COLUMNS = ("probability", "prob", "p")


def read_branch_values(
    path: Path, names: tuple[str, ...] = (*PROBABILITY_COLUMNS, "p0"), high: float = math.inf
) -> dict[str, float]:
    """A `branch` column, and the column with one of these names or else the only other one."""
    sheet = read_sheet(
        path, lambda keys: "branch" in keys and len(keys) > 1, f"the columns branch and {names[0]}"
    )
    branch_column = sheet.require("branch")
    values = sheet.numbers(_value_column(sheet, names, branch_column), 0, high)
    by_branch: dict[str, float] = {}
    for index, branch in enumerate(sheet.labels(branch_column)):
        if not branch or branch in by_branch:
            raise sheet.error(index, branch_column, "is missing or repeated; give each branch once")
        by_branch[branch] = float(values[index])
    return by_branch


def _value_column(sheet: Sheet, names: tuple[str, ...], branch_column: int) -> int:
    if (column := sheet.find(*names)) is not None:
        return column
    return 1 - branch_column if len(sheet.headings) == 2 else sheet.require(names[0])
