"""What a pandapower net holds beyond buses, branches and units: its DC links, and all the rest."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gridcascade.formats.grids.case import Link, routes_of

_READ = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "ext_grid", "gen"),
    *("sgen", "load", "motor", "storage", "shunt", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen", "trafo_characteristic_table"),
    "shunt_characteristic_table",
}
_WITHOUT_EFFECT = {
    *("poly_cost", "pwl_cost", "measurement", "group", "characteristic", "output_writer"),
    *("bus_geodata", "line_geodata", "substation", "loadcases", "bus_dc", "line_dc"),
    *("q_capability_curve_table", "q_capability_characteristic"),
    *("trafo_characteristic_spline", "shunt_characteristic_spline"),
}
"""DC buses and lines matter only through their converters, which are linked or noted."""
_MEANING = {
    "tcsc": "series compensators, whose paths are open",
    "svc": "reactive power only",
    "ssc": "reactive power only",
    "controller": "not run, so taps and set points stay as they are",
}
_POWER_COLUMNS = ("p_mw", "p_dc_mw", "set_p_to_mw")
_OPTIONS_WITH_EFFECT = ("trafo_model", "trafo3w_losses", "switch_rx_ratio", "distributed_slack")


def links_of(net: Any) -> Iterator[Link]:
    """Between the net's own bus indices."""
    for line in _in_service(net, "dcline").itertuples():
        sent = abs(line.p_mw)
        delivered = sent * (1 - line.loss_percent / 100) - line.loss_mw
        start, end = (line.from_bus, line.to_bus) if line.p_mw > 0 else (line.to_bus, line.from_bus)
        yield Link(f"dcline {line.Index}", start, end, sent, delivered)
    for scheduled, other in _converter_pairs(net):
        power = float(scheduled.control_value_dc)  # Positive from the DC side to the AC side.
        start, end = (other, scheduled) if power > 0 else (scheduled, other)
        yield Link(f"vsc {scheduled.name}", start.bus, end.bus, abs(power), abs(power))


def routes_in(net: Any) -> Iterator[Link]:
    """The `dcline`s at their limits. One that is scheduled backwards can go that way too."""
    for _, line in _in_service(net, "dcline").iterrows():
        most_mw, least_mw = np.array([line.get("max_p_mw"), line.get("min_p_mw")], dtype=float)
        back_mw = most_mw if line.p_mw < 0 and np.isnan(least_mw) else -least_mw
        ends = line.from_bus, line.to_bus
        loss = line.loss_mw, line.loss_percent / 100
        yield from routes_of(f"dcline {line.name}", ends, (most_mw, back_mw), loss)


def _converter_pairs(net: Any) -> Iterator[tuple[pd.Series, pd.Series]]:
    """Of each DC network that is one converter with a set power, and one that holds the voltage."""
    converters = _in_service(net, "vsc")
    if converters.empty:
        return
    lines = _in_service(net, "line_dc")
    graph = nx.Graph(zip(lines.from_bus_dc, lines.to_bus_dc, strict=True))
    graph.add_nodes_from(converters.bus_dc)
    others = {
        *_in_service(net, "load_dc").get("bus_dc", ()),
        *_in_service(net, "source_dc").get("bus_dc", ()),
    }
    for buses in nx.connected_components(graph):
        pair = converters[converters.bus_dc.isin(buses)].sort_values("control_mode_dc")
        if pair.control_mode_dc.tolist() == ["p_mw", "vm_pu"] and not buses & others:
            yield pair.iloc[0], pair.iloc[1]


def _in_service(net: Any, table: str) -> pd.DataFrame:
    frame = net.get(table, pd.DataFrame())
    return frame[frame.in_service.astype(bool)] if "in_service" in frame else frame


def notes_on(net: Any) -> Iterator[str]:
    """On all that could change flows or demand, and is left out or simplified."""
    left_out = list(_left_out(net))
    if left_out:
        yield f"these tables are left out: {'; '.join(left_out)}"
    for table in ("asymmetric_load", "asymmetric_sgen"):
        rows = _in_service(net, table)
        if len(rows):
            power_mw = (rows[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1) * rows.scaling).sum()
            yield f"{table} ({power_mw:,.1f} MW) counts towards demand, though rundcpp omits it"
    storage = _in_service(net, "storage")
    if len(storage):
        yield (
            f"storage counts as {(storage.p_mw * storage.scaling).sum():,.1f} MW of demand, "
            "and is not dispatched"
        )
    impedances = _in_service(net, "impedance")
    if uneven := (~np.isclose(impedances.xft_pu, impedances.xtf_pu)).sum():
        yield f"{uneven} impedances differ by direction; xft_pu is used for both"
    options = [name for name in _OPTIONS_WITH_EFFECT if name in net.get("user_pf_options", {})]
    if options:
        yield f"these user_pf_options are not applied: {', '.join(options)}"


def _left_out(net: Any) -> Iterator[str]:
    linked = [converter.name for pair in _converter_pairs(net) for converter in pair]
    for table, frame in net.items():
        known = table in _READ or table in _WITHOUT_EFFECT or table.startswith(("_", "res_"))
        if known or not isinstance(frame, pd.DataFrame):
            continue
        rows = _in_service(net, table)
        if table == "vsc":
            rows = rows.drop(linked)
        if len(rows):
            facts = [f"{len(rows)} rows", _size(rows), _MEANING.get(table, "")]
            yield f"{table[:40]} ({', '.join(filter(None, facts))})"


def _size(rows: pd.DataFrame) -> str:
    if "control_value_dc" in rows:
        power = rows.control_value_dc[rows.control_mode_dc == "p_mw"]
    elif columns := [column for column in _POWER_COLUMNS if column in rows]:
        power = rows[columns[0]]
    else:
        return ""
    return f"{pd.to_numeric(power, errors='coerce').abs().sum():,.1f} MW"
