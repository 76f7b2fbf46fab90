"""PyPSA's generators, storage, links and processes in one form, and the DC links among them.

Each has one dispatch variable p, and injects gain × p at each bus that it touches. The gain is
`sign` for a generator or storage, −1 at a link's bus0, `efficiency` at its other buses, and `rate`
for a process. One that takes power at an electric bus and gives it at another is a DC link.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from gridcascade.formats.grids.case import Link, routes_of
from gridcascade.formats.grids.pypsa.components import Components, Network
from gridcascade.support.arrays import FloatArray

_KINDS = ("Generator", "StorageUnit", "Link", "Process", "Store")


class Device(NamedTuple):
    """One component that touches an electric bus. Its arrays hold values of p, by snapshot."""

    of: Components
    row: int
    gains: dict[int, FloatArray]
    """By the number of each electric bus, and then by snapshot."""
    other_buses: frozenset[str]
    """The buses of other carriers that it touches."""
    nominal: float
    lower: FloatArray
    upper: FloatArray
    schedule: FloatArray
    """`p_set` where that is given, else the solved dispatch, else NaN."""

    @property
    def name(self) -> str:
        return self.of.names[self.row]

    @property
    def is_active(self) -> bool:
        return bool(self.of.is_active[self.row])

    def buses(self, sign: int) -> list[int]:
        """Return the buses that it feeds (+1) or draws from (−1) while p is positive."""
        return [bus for bus, gain in self.gains.items() if sign * gain.sum() > 0]

    @property
    def is_dc_link(self) -> bool:
        return bool(self.buses(+1) and self.buses(-1))


def devices_of(network: Network) -> Iterator[Device]:
    for each in (network.of[kind] for kind in _KINDS if kind in network.of):
        ports = [
            (each.table[column].fillna("").tolist(), network.bus(each, column), _gain(each, column))
            for column in each.bus_columns
        ]
        set_point = each.over_time("p_set")
        schedule = np.where(np.isnan(set_point), each.solved(), set_point)
        if each.kind == "Store":  # PyPSA does not limit its power, so its schedule has to.
            nominal = np.nan_to_num(abs(schedule)).max(axis=0)
            lower, upper = (np.broadcast_to(way * nominal, schedule.shape) for way in (-1, 1))
        else:
            nominal = network.nominal(each, "p_nom")
            lower, upper = (times(nominal, each.over_time(n)) for n in ("p_min_pu", "p_max_pu"))
        for row in range(len(each.names)):
            gains: dict[int, FloatArray] = {}
            for _, bus, gain in ports:
                if bus[row] >= 0:
                    gains[int(bus[row])] = gains.get(bus[row], 0.0) + gain[:, row]
            others = frozenset(name[row] for name, bus, _ in ports if bus[row] < 0 and name[row])
            if gains:
                bounds = lower[:, row], upper[:, row]
                yield Device(each, row, gains, others, nominal[row], *bounds, schedule[:, row])


def _gain(each: Components, bus_column: str) -> FloatArray:
    port = bus_column.removeprefix("bus")
    if each.kind == "Process":
        return each.over_time(f"rate{port}")
    if each.kind != "Link":
        return each.over_time("sign")
    if port == "0":
        return np.broadcast_to(-1.0, each.over_time("efficiency").shape)
    # PyPSA takes a further port's efficiency as 1 where the table has none.
    return np.nan_to_num(each.over_time("efficiency" + port * (port != "1")), nan=1.0)


def times(one: FloatArray, other: FloatArray) -> FloatArray:
    """Return the product, in which an unlimited capacity times 0 is 0."""
    return np.nan_to_num(one * other, posinf=np.inf, neginf=-np.inf)


def links_of(network: Network, devices: list[Device]) -> tuple[list[Link], list[Link]]:
    """Return the DC links at their schedules in the first snapshot, and at their mean limits."""
    links: list[Link] = []
    routes: list[Link] = []
    for device in devices:
        p = np.nan_to_num(device.schedule[0])
        forwards, backwards = (
            float(network.mean(bound) if np.ptp(bound) > 0 else bound[0])
            for bound in (device.upper, -device.lower)
        )
        for start, end, taken, given in _pairs(device):
            if p > 0:
                links.append(Link(device.name, start, end, taken * p, given * p))
            elif p < 0:
                links.append(Link(device.name, end, start, -given * p, -taken * p))
            for ends, limit_mw, efficiency in (
                ((start, end), taken * forwards, given / taken),
                ((end, start), given * backwards, taken / given),
            ):
                routes += routes_of(device.name, ends, (limit_mw, 0), (0, 1 - efficiency))
    return links, routes


def _pairs(device: Device) -> Iterator[tuple[int, int, float, float]]:
    """Yield each input with each output, and the MW taken and given between them per unit of p.

    Each input is shared among the outputs in proportion to their gains, and the other way round.
    """
    gain = {bus: float(by_snapshot[0]) for bus, by_snapshot in device.gains.items()}
    inputs = {bus: -value for bus, value in gain.items() if value < 0}
    outputs = {bus: value for bus, value in gain.items() if value > 0}
    for (start, taken), (end, given) in product(inputs.items(), outputs.items()):
        output_share, input_share = given / sum(outputs.values()), taken / sum(inputs.values())
        yield start, end, taken * output_share, given * input_share
