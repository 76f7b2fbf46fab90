"""Notes on what a PyPSA network says that can change flows or costs, and the grid does not hold.

An input attribute gets a note when it is set, unless it is listed here as `READ` or `IRRELEVANT`.
So one that a later version of PyPSA adds is never passed over in silence.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import some
from gridcascade.formats.grids.pypsa.components import Components, Network
from gridcascade.formats.grids.pypsa.devices import Device
from gridcascade.support.arrays import BoolArray

_ASSET = "name active build_year lifetime"
_DEVICE = f"{_ASSET} p_nom p_nom_extendable p_max_pu p_set"
_BRANCH = f"{_ASSET} bus0 bus1 type x r s_nom s_nom_extendable s_max_pu num_parallel"
READ = {
    "Generator": (
        f"{_DEVICE} p_min_pu bus control sign carrier marginal_cost marginal_cost_quadratic"
    ),
    "StorageUnit": f"{_DEVICE} bus sign",
    "Store": f"{_ASSET} bus sign p_set",
    "Link": f"{_DEVICE} p_min_pu bus0 bus1 efficiency",
    "Process": f"{_DEVICE} p_min_pu bus0 bus1 rate0 rate1",
    "Load": "name active bus sign p_set",
    "ShuntImpedance": "name active bus sign g",
    "Line": f"{_BRANCH} length",
    "Transformer": f"{_BRANCH} tap_ratio tap_position phase_shift",
}
IRRELEVANT = {
    "It is a label.": "type carrier",
    "It acts only in an AC power flow.": "q_set g b model tap_side",
    "PyPSA takes its slack from the generators alone.": "control",
    "It acts only on the choice of capacities, which a solved network holds.": (
        "p_nom_mod p_nom_min p_nom_max s_nom_mod s_nom_min s_nom_max e_nom_mod e_nom_min "
        "e_nom_max capital_cost overnight_cost discount_rate fom_cost length terrain_factor"
    ),
    "It acts only through global constraints, which get a note.": "efficiency",
    "It acts only on PyPSA's clustering.": "weight",
}
"""Attributes that cannot change a result, by the reason, unless a kind has them in `READ`."""

_FURTHER_PORT = re.compile(r"(bus|efficiency|rate)\d+")
_TOLERANCE_MW = 1e-3


def note_on(network: Network, each: Components, applies: BoolArray, text: str) -> None:
    """Add a note that names the components to which it applies, among those in the grid."""
    if applies.any() and (applies := applies & network.is_in_grid(each)).any():
        names = np.array(each.names)[applies].tolist()
        network.notes.append(f"{each.kind}: {text}: {some(names)}")


def note_what_is_not_held(network: Network, dc_links: list[Device]) -> None:
    if network.constraints:
        network.notes.append(
            "global constraints are not read, so no redispatch keeps to them: "
            f"{some(network.constraints)}"
        )
    for each in network.of.values():
        _note_unread(network, each)
        own_links = [device for device in dc_links if device.of is each]
        for applies, text in (*_simplified(network, each), *_on_links(each, own_links)):
            note_on(network, each, applies, text)


def _note_unread(network: Network, each: Components) -> None:
    known = {*READ[each.kind].split(), *" ".join(IRRELEVANT.values()).split()}
    inputs = each.definitions[each.definitions.status.str.startswith("Input")]
    is_in_grid = network.is_in_grid(each)
    found = {}
    for name, default in inputs.default.items():
        if name in each.table and name not in known and not _FURTHER_PORT.fullmatch(name):
            values = each.table[name]
            is_set = values.notna() & (pd.isna(default) | (values != default))
            if (applies := (is_set.to_numpy(bool) | each.varies(name)) & is_in_grid).any():
                found[name] = applies
    if found:
        text = f"{', '.join(found)} {'is' if len(found) == 1 else 'are'} not read"
        note_on(network, each, np.any(list(found.values()), axis=0), text)


def _simplified(network: Network, each: Components) -> Iterator[tuple[BoolArray, str]]:
    """Yield the attributes that are read, but do not act here as they do in PyPSA."""
    for size in ("p_nom", "s_nom"):
        if size in each.table and not network.is_solved:
            text = f"the network is not solved, so what is extendable has only its {size}"
            yield each.table[f"{size}_extendable"].to_numpy(bool), text
    yield each.varies("s_max_pu"), "an s_max_pu that varies is taken at its mean"
    yield each.varies("phase_shift"), "a phase_shift that varies is taken at its first value"
    if "p_set" in each.table and each.kind != "Load":
        yield from _on_schedules(each)
    if each.kind != "Generator":
        return
    yield (
        each.varies("p_max_pu"),
        "the case has each generator's full capacity; a p_max_pu that varies counts only in a "
        "year, as under `assess` or profile=case",
    )
    yield (
        each.varies("p_min_pu") & (each.over_time("p_min_pu") > 0).any(axis=0),
        "a p_min_pu that varies gives a Pmin from its first value alone",
    )
    yield (
        each.varies("marginal_cost") | each.varies("marginal_cost_quadratic"),
        "marginal costs that vary are taken at their means",
    )


def _on_schedules(each: Components) -> Iterator[tuple[BoolArray, str]]:
    set_point, is_series = each.over_time("p_set"), each.varies("p_set")
    is_slack = (each.table.control == "Slack").to_numpy() if "control" in each.table else False
    yield (
        (abs(set_point - each.solved()) > _TOLERANCE_MW).any(axis=0) & ~np.asarray(is_slack),
        "p_set differs from the solved dispatch, and is used in its place",
    )
    if each.kind in ("Link", "Process"):
        is_forced = (each.over_time("p_min_pu") > 0) | (each.over_time("p_max_pu") < 0)
        yield (
            np.asarray(is_forced.any(axis=0)),
            "a redispatch need not keep to a least transfer above 0",
        )
    if each.kind == "Store":
        schedule = np.nan_to_num(np.fmax(abs(set_point), abs(each.solved())))
        yield (
            np.asarray(~schedule.any(axis=0)),
            "a store has no limit in MW, so one without a schedule is left out",
        )
    if each.kind == "Generator":
        yield (
            is_series,
            "in a year, a p_set that varies is the most that a generator can give; to let it rise "
            "to its p_nom, delete that series",
        )
        yield (
            ~is_series & ~np.isnan(set_point[0]) & (len(set_point) > 1),
            "a constant p_set is the output in the case, and a redispatch may move it",
        )


def _on_links(each: Components, links: list[Device]) -> Iterator[tuple[BoolArray, str]]:
    if not links:
        return
    set_point = each.over_time("p_set")
    traits: dict[str, Callable[[Device], Any]] = {
        "a DC link's limits that vary are taken at their means, and its efficiency at its first "
        "value": lambda d: any(np.ptp(x) > 0 for x in (d.lower, d.upper, *d.gains.values())),
        "a DC link with more than two electric buses is one link for each input and output, and "
        "a redispatch moves them apart": lambda d: len(d.gains) > 2,
        "a DC link's schedule is its p_set in the first snapshot, and links=dispatch sets it "
        "aside": lambda d: not np.isnan(set_point[:, d.row]).all(),
        "these DC links have neither a p_set nor a solved dispatch, so they carry nothing unless "
        "links=dispatch": lambda d: np.isnan(d.schedule[0]),
        "as in PyPSA, a lossy link gains power when it runs backwards; to avoid that, give each "
        "direction a link": lambda d: d.lower.min() < 0 and sum(g[0] for g in d.gains.values()) < 0,
    }
    for text, has in traits.items():
        yield np.isin(np.arange(len(each.names)), [d.row for d in links if has(d)]), text
