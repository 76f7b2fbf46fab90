"""`read_contingencies`: from a path to a list, whatever its format."""

import re
from pathlib import Path

from gridcascade.formats.contingencies.change_table import read_change_table
from gridcascade.formats.contingencies.con import read_con
from gridcascade.formats.contingencies.elements import Contingency, Rate
from gridcascade.formats.contingencies.powerworld import read_aux_contingencies
from gridcascade.formats.contingencies.rates import has_rates, rates_of
from gridcascade.formats.contingencies.table import contingencies_of, read_table, rows_of
from gridcascade.formats.text import read_text

READERS = {".con": read_con, ".m": read_change_table, ".aux": read_aux_contingencies}
"""Any other suffix is that of a table."""


def read_contingencies(path: Path) -> tuple[Contingency, ...] | tuple[Rate, ...]:
    """Rates, if it is a table that has them in place of probabilities."""
    suffix = path.suffix.lower()
    if suffix == ".txt" and re.search(r"(?ims)^\s*contingency\s.*^\s*end\b", read_text(path)):
        suffix = ".con"
    if suffix in READERS:
        return READERS[suffix](path)
    sheet = read_table(path)
    return rates_of(sheet) if has_rates(sheet) else contingencies_of(rows_of(sheet))
