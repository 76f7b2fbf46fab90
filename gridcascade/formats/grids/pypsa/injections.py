"""The generators and the demand that a PyPSA network puts on its electric buses."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridcascade.formats.grids.pypsa.components import Network
from gridcascade.formats.grids.pypsa.devices import Device, times
from gridcascade.support.arrays import FloatArray, IntArray

_SHEDDING = re.compile(r"(?i)^load$|load.?shed|lost.?load|^voll$|unserved")
_PLURAL = {
    "Generator": "generators",
    "StorageUnit": "storage units",
    "Link": "links",
    "Process": "processes",
    "Store": "stores",
}


@dataclass
class Unit:
    """A row of the grid's generators."""

    device: Device
    bus: int
    output_mw: float
    available_mw: FloatArray
    """By snapshot."""
    capacity_mw: float
    minimum_mw: float = 0.0
    is_slack: bool = False
    price: float = np.nan
    """In $/MWh; NaN for a generator that runs only after all others."""
    quadratic: float = 0.0


class Injections:
    """The `units`, and `demand_mw` by snapshot and bus, from all devices that are no DC links."""

    def __init__(self, network: Network, devices: list[Device]) -> None:
        self._network = network
        self._column = {number: at for at, number in enumerate(network.bus_numbers)}
        self._sizes_mw: dict[str, list[float]] = defaultdict(list)
        self.demand_mw = np.zeros((len(network.weights), len(self._column)))
        self.units: list[Unit] = []
        self._add_loads()
        self._generators = network.of["Generator"]
        self._is_series = {kind: each.varies("p_set") for kind, each in network.of.items()}
        self._has_weather = self._generators.varies("p_max_pu")
        self._price, self._quadratic = (
            network.mean(self._generators.over_time(name))
            for name in ("marginal_cost", "marginal_cost_quadratic")
        )
        ports = [(device, bus) for device in self._real(devices) for bus in device.gains]
        chargers = self._chargers(ports)
        bus1 = network.bus(network.of["Link"], "bus1")
        for device, bus in sorted(ports, key=lambda port: _comes_last(bus1, *port)):
            if (device.of.kind, device.row) not in chargers:
                self._add(device, bus)
        self._charge(chargers)
        for text, sizes_mw in self._sizes_mw.items():
            network.note_sizes(text, sizes_mw)

    def _add_loads(self) -> None:
        network = self._network
        for kind, attribute in (("Load", "p_set"), ("ShuntImpedance", "g_pu")):
            each = network.of[kind]
            drawn_mw = -each.fixed("sign") * np.nan_to_num(each.over_time(attribute))
            counts = network.is_in_grid(each)
            columns = [self._column[bus] for bus in network.bus(each)[counts]]
            np.add.at(self.demand_mw.T, columns, drawn_mw.T[counts])
            if kind == "Load":
                others_mw = network.mean(drawn_mw)[each.is_active & ~counts]
                network.note_sizes("loads of other carriers are left out", others_mw)

    def _real(self, devices: list[Device]) -> list[Device]:
        """Return the devices without the generators that stand for shedding load."""
        network, each = self._network, self._generators
        nominal_mw = each.fixed("sign") * network.nominal(each, "p_nom")
        labels = zip(each.names, each.table.carrier.astype(str), strict=True)
        sheds = np.array([any(map(_SHEDDING.search, pair)) for pair in labels], dtype=bool)
        is_in_grid = network.is_in_grid(each)
        others_mw = nominal_mw[each.is_active & ~is_in_grid]
        network.note_sizes("generators of other carriers are left out", others_mw)
        shedding_mw = nominal_mw[sheds & is_in_grid]
        network.note_sizes("generators that stand for shedding load are left out", shedding_mw)
        return [d for d in devices if not (d.of is each and sheds[d.row])]

    def _chargers(self, ports: list[tuple[Device, int]]) -> dict[tuple[str, int], Device]:
        """Return the links that fill a store which serves no load, and feeds the same bus again.

        That is how PyPSA-Eur writes a battery. Its charging is no customer's demand.
        """
        of = self._network.of
        stored = set(of["Store"].table.bus) - set(of["Load"].table.bus)
        at_store = [d for d, _ in ports if len(d.other_buses) == 1 and d.other_buses <= stored]
        at_store = [d for d in at_store if d.is_active and len(d.gains) == 1]
        returns = {(*d.gains, d.other_buses) for d in at_store if d.buses(+1)}
        return {
            (d.of.kind, d.row): d
            for d in at_store
            if d.buses(-1) and (d.lower >= 0).all() and (*d.gains, d.other_buses) in returns
        }

    def _charge(self, chargers: dict[tuple[str, int], Device]) -> None:
        """Net what each charger draws in the first snapshot from the link that discharges."""
        dischargers = {(u.bus, u.device.other_buses): u for u in self.units if u.device.is_active}
        for device in chargers.values():
            ((bus, gain),) = device.gains.items()
            drawn_mw = -gain[0] * np.nan_to_num(device.schedule[0])
            dischargers[bus, device.other_buses].output_mw -= drawn_mw
            text = "links that charge a store draw power only in the case's own flow"
            self._sizes_mw[text].append(device.nominal)

    def _add(self, device: Device, bus: int) -> None:
        """Split what the device injects at a bus into a demand and a generator."""
        each, row, gain = device.of, device.row, device.gains[bus]
        at_bounds_mw = times(gain, device.lower), times(gain, device.upper)
        least_mw, most_mw = np.minimum(*at_bounds_mw), np.maximum(*at_bounds_mw)
        if len(each.bus_columns) > 1 and len(device.gains) == 1 and not device.other_buses:
            least_mw = most_mw = np.zeros(len(gain))  # Its ends are joined: only its losses count.
        capacity_mw = max(most_mw.max(), 0.0)
        is_generator = each is self._generators
        if is_generator and self._has_weather[row] and (capacity_mw > 0 or least_mw.min() >= 0):
            capacity_mw = max(capacity_mw, gain[0] * device.nominal)
        if self._is_series[each.kind][row]:
            most_mw = np.fmin(most_mw, gain * each.over_time("p_set")[:, row])
        scheduled_mw = gain * device.schedule
        is_known = ~np.isnan(scheduled_mw)
        # A device that can generate is a load only in the snapshots in which it has to draw.
        drawn_mw = (-np.where(is_known & (capacity_mw == 0), scheduled_mw, most_mw)).clip(0)
        if device.is_active:
            self.demand_mw[:, self._column[bus]] += drawn_mw
            open_mw = (-least_mw - drawn_mw)[~is_known].max(initial=0) * (capacity_mw == 0)
            self._count(device, capacity_mw, drawn_mw.max(), open_mw)
        if capacity_mw > 0 or (gain.max() >= 0 and each.kind != "Store" and _has_row(device)):
            output_mw = np.nan_to_num(scheduled_mw[0] + drawn_mw[0])
            self.units.append(Unit(device, bus, output_mw, most_mw.clip(0), capacity_mw))
            if is_generator:
                self._describe(self.units[-1], max(least_mw[0], 0.0))

    def _describe(self, unit: Unit, minimum_mw: float) -> None:
        """Add what only a `Generator` has. Its costs are per unit of p, which `sign` scales."""
        each, row = self._generators, unit.device.row
        sign = unit.device.gains[unit.bus][0] or 1.0
        unit.minimum_mw = minimum_mw
        unit.is_slack = each.table.control.iat[row] == "Slack"
        unit.price = self._price[row] / sign
        unit.quadratic = self._quadratic[row] / sign**2

    def _count(self, device: Device, capacity_mw: float, drawn_mw: float, open_mw: float) -> None:
        """Enter the device in the notes. `open_mw` is what it may draw with no schedule to say."""
        what = _PLURAL[device.of.kind]
        is_reserve = device.of is not self._generators
        sizes_mw = {
            f"{what} count as generators that run only after all others, never run empty and draw "
            "no power in a cascade": capacity_mw * is_reserve,
            f"{what} that draw power count as load, at their p_set or solved dispatch": drawn_mw,
            f"{what} that can draw power, and have neither a p_set nor a solved dispatch, are left "
            "out": open_mw,
        }
        for text, mw in sizes_mw.items():
            if mw > 0:
                self._sizes_mw[text].append(mw)


def _has_row(device: Device) -> bool:
    """Return False for a link within one bus, which is no generator even when it is lossless."""
    return bool(device.other_buses) or len(device.of.bus_columns) == 1


def _comes_last(bus1: IntArray, device: Device, bus: int) -> bool:
    """Generators are numbered through `Generator`, `StorageUnit`, links at bus1, then the rest."""
    if device.of.kind == "Link":
        return bool(bus != bus1[device.row])
    return device.of.kind in ("Process", "Store")
