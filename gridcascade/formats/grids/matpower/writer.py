"""The text of a MATPOWER case file, version 2."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Columns = dict[str, Any]
"""By MATPOWER's name, an array or one number for all rows. A column that is left out is 0."""

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}


def matpower_text(
    name: str,
    remarks: Iterable[str],
    base_mva: float,
    tables: Mapping[str, Columns],
    bus_names: Sequence[str],
) -> str:
    """Return the file. It is a program, so users' text enters only as comments and strings."""
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [f"function mpc = {function}"]
    lines += [f"% {line}" for text in remarks for line in textwrap.wrap(_one_line(text), 96)]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {base_mva:.15g};"]
    for table, headings in _COLUMNS.items():
        columns = np.broadcast_arrays(*(tables[table].get(name, 0) for name in headings.split()))
        lines += ["", "%\t" + headings.replace(" ", "\t"), f"mpc.{table} = ["]
        for row in (np.column_stack(columns) + 0.0).tolist():
            lines.append("".join(f"\t{value:.15g}" for value in row) + ";")
        lines.append("];")
    if any(bus_names):
        quoted = (_one_line(text).replace("'", "''") for text in bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{text}';" for text in quoted), "};"]
    return "\n".join([*lines, ""])


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
