"""`read_contingencies`: from a path to a list, whatever its format."""

import re
from pathlib import Path

from gridcascade.formats.contingencies.change_table import read_change_table
from gridcascade.formats.contingencies.con import read_con
from gridcascade.formats.contingencies.elements import Contingency
from gridcascade.formats.contingencies.table import read_table
from gridcascade.formats.text import read_text

READERS = {".con": read_con, ".m": read_change_table}
"""Any other suffix is that of a table."""


def read_contingencies(path: Path) -> tuple[Contingency, ...]:
    suffix = path.suffix.lower()
    if suffix == ".txt" and re.search(r"(?ims)^\s*contingency\s.*^\s*end\b", read_text(path)):
        suffix = ".con"
    return READERS.get(suffix, read_table)(path)
