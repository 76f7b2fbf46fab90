"""The buses and branches of a pandapower net, in MATPOWER's layout.

pandapower's `to_ppc` knows its transformers and tap changers, but drops what is out of service and
does not say which row is which. So it is given a copy in which everything is in service, whose rows
then follow the net's tables, and the statuses are worked out here.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridcascade.formats.grids.case import COLUMNS, ISOLATED, REFERENCE
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_BUS = COLUMNS["bus"]
_BRANCH = COLUMNS["branch"]
_SWITCH_KIND = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_NOT_CONVERTED = ("tcsc", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")


class Network(NamedTuple):
    bus: FloatArray
    bus_names: list[str]
    branch: FloatArray
    branch_names: list[str]
    bus_id: pd.Series
    """By the net's bus index. Buses that closed switches fuse take the lowest of their indices."""
    end_shunt_pu: FloatArray
    """As in `Grid`."""


class _Rows(NamedTuple):
    """The branches that one table gives; three-winding transformers give three such blocks."""

    names: list[str]
    rating_mw: FloatArray
    in_service: BoolArray
    closed: BoolArray
    """By branch and end."""


def network_of(net: Any) -> Network:
    switches = _closed_bus_switches(net)
    bus, wide_branch, row_of = _all_in_service(net, switches)
    branch, end_shunt_pu = np.hsplit(wide_branch, [-4])
    blocks = list(_blocks(net, switches[switches.z_ohm > 0]))
    in_service = np.concatenate([block.in_service for block in blocks])
    closed = np.concatenate([block.closed for block in blocks])
    rating = np.concatenate([block.rating_mw for block in blocks])
    branch[:, _BRANCH["BR_STATUS"]] = in_service & closed.all(axis=1)
    branch[:, _BRANCH["RATE_A"]] = np.nan_to_num(rating, posinf=0.0)
    branch[:, [_BRANCH["RATE_B"], _BRANCH["RATE_C"]]] = 0.0

    # As in pandapower, a bus that no branch reaches is out of service unless it is a slack.
    ends = branch[:, :2].astype(int)
    live = bus[:, _BUS["BUS_TYPE"]] == REFERENCE
    live[ends[closed & in_service[:, None]]] = True
    live[row_of[~net.bus.in_service]] = False
    bus[~live, _BUS["BUS_TYPE"]] = ISOLATED

    own = row_of.index.to_series().groupby(row_of).min()
    ids = np.concatenate([own, _helper_ids(net, live[: len(own)], live[len(own) :])])
    names = [*net.bus.name[own].fillna("").astype(str), *[""] * (len(bus) - len(own))]
    bus[:, _BUS["BUS_I"]] = ids
    branch[:, :2] = ids[ends]
    order = np.argsort(~live, kind="stable")  # pandapower puts those out of service last.
    return Network(
        bus=bus[order],
        bus_names=[names[row] for row in order],
        branch=branch,
        branch_names=[name for block in blocks for name in block.names],
        bus_id=pd.Series(ids[row_of], row_of.index),
        end_shunt_pu=end_shunt_pu,
    )


def _helper_ids(net: Any, own_live: BoolArray, live: BoolArray) -> IntArray:
    """Star points and the like, by their row in pandapower, past the net's own buses."""
    row_if_live = own_live.sum() + live.cumsum()
    row_if_dead = len(net.bus) + live.sum() + (~live).cumsum()
    return np.asarray(net.bus.index.max() + np.where(live, row_if_live, row_if_dead))


def _closed_bus_switches(net: Any) -> pd.DataFrame:
    """Those with an impedance are branches. The others fuse their buses."""
    switches = net.switch[net.switch.closed & (net.switch.et == "b")]
    live = net.bus.index[net.bus.in_service]
    return switches[switches.bus.isin(live) & switches.element.isin(live)]


def _all_in_service(net: Any, switches: pd.DataFrame) -> tuple[FloatArray, FloatArray, pd.Series]:
    """Return the bus table, the branch table with `end_shunt_pu` appended, and each bus's row."""
    from pandapower import create_impedances
    from pandapower.converter.pypower import to_ppc

    whole = copy.deepcopy(net)
    whole.switch = switches.copy()
    whole.xward.loc[~whole.xward.in_service, ["ps_mw", "pz_mw"]] = 0.0
    for table in ("bus", "line", "trafo", "trafo3w", "impedance", "xward"):
        whole[table]["in_service"] = True
    for table in ("sgen", *_NOT_CONVERTED):  # An sgen is a unit here, not a negative demand.
        if table in whole:
            whole[table]["in_service"] = False
    for table in ("gen", "ext_grid"):  # DC flow does not care that set points disagree.
        whole[table]["vm_pu"] = 1.0
    # A loop from each bus to itself shows which row the bus gets.
    buses = net.bus.index.to_numpy()
    create_impedances(whole, buses, buses, rft_pu=0.0, xft_pu=1.0, sn_mva=1.0)
    case = to_ppc(whole, init="flat", mode="pf", check_connectivity=False)

    first_loop = len(net.line) + len(net.trafo) + 3 * len(net.trafo3w) + len(net.impedance)
    loops = first_loop + np.arange(len(buses))
    nothing = np.zeros(len(case["branch"]))
    g, more_g, more_b = (case.get(f"branch_{x}", nothing).real for x in ("g", "g_asym", "b_asym"))
    branch = np.column_stack([case["branch"].real, g / 2, nothing, (g + more_g) / 2, more_b / 2])
    row_of: IntArray = branch[loops, _BRANCH["F_BUS"]].astype(np.int64)
    return case["bus"].real.copy(), np.delete(branch, loops, 0), pd.Series(row_of, net.bus.index)


def _blocks(net: Any, switches: pd.DataFrame) -> Iterator[_Rows]:
    """In the order of `to_ppc`'s rows."""
    line = net.line
    line_mva = _mva(net, line.from_bus, line.max_i_ka) * line.df * line.parallel
    yield _rows(net, "line", line, line_mva, ends=("from_bus", "to_bus"))
    trafo = net.trafo
    trafo_mva = trafo.sn_mva * trafo.df * trafo.parallel
    yield _rows(net, "trafo", trafo, trafo_mva, ends=("hv_bus", "lv_bus"))
    three = net.trafo3w
    yield _rows(net, "trafo3w", three, three.sn_hv_mva, ends=("hv_bus", None), suffix=" hv")
    yield _rows(net, "trafo3w", three, three.sn_mv_mva, ends=(None, "mv_bus"), suffix=" mv")
    yield _rows(net, "trafo3w", three, three.sn_lv_mva, ends=(None, "lv_bus"), suffix=" lv")
    yield _rows(net, "impedance", net.impedance, net.impedance.sn_mva)
    xward_on = net.xward.in_service & net.bus.in_service[net.xward.bus].to_numpy()
    yield _rows(net, "xward", net.xward.assign(in_service=xward_on), 0.0)
    switch_mva = _mva(net, switches.bus, switches.get("in_ka", 0.0))
    yield _rows(net, "switch", switches.assign(in_service=True), switch_mva)


def _mva(net: Any, bus: pd.Series, current_ka: pd.Series) -> pd.Series:
    return np.sqrt(3) * net.bus.vn_kv[bus].to_numpy() * current_ka


def _rows(
    net: Any,
    table: str,
    frame: pd.DataFrame,
    rating_mva: pd.Series | float,
    ends: tuple[str | None, str | None] = (None, None),
    suffix: str = "",
) -> _Rows:
    """`ends` are the columns of the buses at which a switch can stand."""
    limit = frame.get("max_loading_percent")
    allowed = 1.0 if limit is None else limit.astype(float).fillna(100.0) / 100
    opened = net.switch[~net.switch.closed & (net.switch.et == _SWITCH_KIND.get(table))]
    open_at = set(zip(opened.element, opened.bus, strict=True))
    closed = np.ones((len(frame), 2), dtype=bool)
    for end, column in enumerate(ends):
        if column is not None:
            closed[:, end] = [place not in open_at for place in frame[column].items()]
    return _Rows(
        names=[f"{table} {index}{suffix}" for index in frame.index],
        rating_mw=np.broadcast_to(np.asarray(rating_mva * allowed, dtype=float), len(frame)),
        in_service=frame.in_service.to_numpy(bool),
        closed=closed,
    )
