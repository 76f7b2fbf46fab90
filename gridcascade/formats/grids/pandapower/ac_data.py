"""A pandapower net's data for AC power flow, beyond the tables that `to_ppc` gives."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.formats.grids.ac_data import VOLTAGE_LIMITS_PU, Compensator, MoreAc
from gridcascade.formats.grids.case import COLUMNS, OPTIONAL_COLUMNS
from gridcascade.formats.grids.pandapower.network import Network

_BUS = COLUMNS["bus"] | OPTIONAL_COLUMNS["bus"]


def generator_columns(table: str, unit: pd.Series) -> dict[str, float]:
    """Return a generator's AC columns. As in `runpp`, an external grid has no reactive limits."""
    if table == "sgen":
        return dict.fromkeys(("QG", "QMIN", "QMAX"), _number(unit, "q_mvar", 0.0) * unit.scaling)
    limited = unit if table == "gen" else pd.Series()
    return {
        "VG": _number(unit, "vm_pu", 1.0),
        "QMIN": _number(limited, "min_q_mvar", -np.inf),
        "QMAX": _number(limited, "max_q_mvar", np.inf),
    }


def add_ac_data(net: Any, network: Network) -> MoreAc:
    """Put the voltage limits into the table of buses, and return what no table holds."""
    bus = network.bus
    # pandapower writes 0 and 2 pu for a limit that was not given.
    for column, default, unset in zip(("VMIN", "VMAX"), VOLTAGE_LIMITS_PU, (0, 2), strict=True):
        given = net.bus.get(f"{column[1:].lower()}_vm_pu", pd.Series(np.nan, net.bus.index))
        limit = given.astype(float).replace(unset, np.nan).groupby(network.bus_id).first()
        bus[:, _BUS[column]] = limit.reindex(bus[:, _BUS["BUS_I"]]).fillna(default)
    return MoreAc(network.end_shunt_pu, list(_compensators(net, network)), list(_notes(net)))


def _number(row: pd.Series, column: str, default: float) -> float:
    value = pd.to_numeric(row.get(column, np.nan), errors="coerce")
    return default if pd.isna(value) else float(value)


def _in_service(net: Any, table: str) -> Iterator[tuple[Any, pd.Series]]:
    frame = net.get(table, pd.DataFrame())
    yield from frame[frame.in_service.astype(bool)].iterrows() if len(frame) else ()


def _compensators(net: Any, network: Network) -> Iterator[Compensator]:
    """Yield what holds a voltage and is no generator: converters, SVCs and extended wards."""
    for _, line in _in_service(net, "dcline"):
        for end in ("from", "to"):
            yield Compensator(
                network.bus_id[line[f"{end}_bus"]],
                _number(line, f"vm_{end}_pu", 1.0),
                _number(line, f"min_q_{end}_mvar", -np.inf),
                _number(line, f"max_q_{end}_mvar", np.inf),
            )
    for index, ward in _in_service(net, "xward"):
        branch = network.branch[network.branch_names.index(f"xward {index}")]
        yield Compensator(int(branch[COLUMNS["branch"]["T_BUS"]]), ward.vm_pu, -np.inf, np.inf)
    for table in ("svc", "ssc"):
        for _, device in _in_service(net, table):
            if device.controllable:
                yield Compensator(network.bus_id[device.bus], device.set_vm_pu, -np.inf, np.inf)
    for _, end in _in_service(net, "vsc"):
        if end.control_mode_ac in ("vm_pu", "slack"):
            yield Compensator(network.bus_id[end.bus], end.control_value_ac, -np.inf, np.inf)


def _notes(net: Any) -> Iterator[str]:
    if net.load.filter(regex="^const_[zi]").fillna(0).to_numpy().any():
        yield "loads that depend on the voltage are taken at constant power"
    if any(len(net.get(table, ())) for table in ("svc", "ssc", "vsc")):
        yield "svc, ssc and vsc hold their voltage without reactive limits, or else give no Mvar"
    if (~net.switch.closed & (net.switch.et != "b")).any():
        yield "a branch that is open at one end is left out, with its charging"
