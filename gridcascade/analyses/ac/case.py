"""An operating point as AC power flow sees it, and its islands as the solver sees them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridcascade.network.grid import Grid
from gridcascade.network.links import link_injection_mw
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

ComplexArray = NDArray[np.complex128]

TIE_REACTANCE_PU = 1e-6
"""Stands in for an impedance of 0, which an admittance matrix cannot hold."""
DEAD = -1
"""The island of a bus that has no voltage."""


@dataclass(frozen=True, eq=False)
class Branches:
    """π models. The ideal transformer of each is at its from-end, as in MATPOWER."""

    from_bus: IntArray
    to_bus: IntArray
    impedance_pu: ComplexArray
    from_shunt_pu: ComplexArray
    to_shunt_pu: ComplexArray
    tap: FloatArray
    shift_rad: FloatArray

    @classmethod
    def of(cls, grid: Grid, chosen: BoolArray) -> "Branches":
        impedance_pu = (grid.resistance_pu + 1j * grid.reactance_pu)[chosen]
        shunts_pu = np.tile(0.5j * grid.charging_pu[chosen], (2, 1))
        if len(grid.end_shunt_pu):
            ends = grid.end_shunt_pu[chosen].T
            shunts_pu += ends[::2] + 1j * ends[1::2]
        return cls(
            from_bus=grid.from_bus[chosen],
            to_bus=grid.to_bus[chosen],
            impedance_pu=np.where(abs(impedance_pu) < 1e-8, 1j * TIE_REACTANCE_PU, impedance_pu),
            from_shunt_pu=shunts_pu[0],
            to_shunt_pu=shunts_pu[1],
            tap=grid.tap[chosen],
            shift_rad=grid.shift_rad[chosen],
        )

    def power_pu(self, voltage: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the complex power into each branch, at its from-end and at its to-end."""
        start = voltage[self.from_bus] / (self.tap * np.exp(1j * self.shift_rad))
        end = voltage[self.to_bus]
        current = (start - end) / self.impedance_pu
        return (
            start * np.conj(start * self.from_shunt_pu + current),
            end * np.conj(end * self.to_shunt_pu - current),
        )


@dataclass(frozen=True, eq=False)
class Island:
    """One connected network. Its arrays are by bus, with the generators at a bus taken together."""

    buses: IntArray
    """The index of each bus in the grid. `branches` counts within the island."""
    branches: Branches
    base_mva: float
    load_mva: ComplexArray
    """Constant-power load, less what DC links bring."""
    shunt_mva: ComplexArray
    """G + jB at 1 pu."""
    generation_mw: FloatArray
    slack_share: FloatArray
    """The weights by which buses take up the losses and any other mismatch."""
    setpoint_pu: FloatArray
    """NaN where nothing regulates the voltage."""
    minimum_mvar: FloatArray
    maximum_mvar: FloatArray

    def needed_mva(self, voltage: ComplexArray) -> ComplexArray:
        """Return the power that the generators at each bus must give at these voltages."""
        needed = self.load_mva + abs(voltage) ** 2 * self.shunt_mva.conj()
        at_from, at_to = self.branches.power_pu(voltage)
        np.add.at(needed, self.branches.from_bus, self.base_mva * at_from)
        np.add.at(needed, self.branches.to_bus, self.base_mva * at_to)
        return needed

    def with_slack(self, bus: int, voltage: ComplexArray) -> "Island":
        """Return the island with the MW of this solution, and one other bus as its slack."""
        slack_share = (np.arange(len(voltage)) == bus).astype(float)
        return replace(self, generation_mw=self.needed_mva(voltage).real, slack_share=slack_share)

    def scaled(self, share: float) -> "Island":
        """Return the island with this share of its load and its generation."""
        return replace(
            self, load_mva=share * self.load_mva, generation_mw=share * self.generation_mw
        )

    def scaled_with_capacitors(self, share: float) -> "Island":
        """Return the island with this share of its load, its generation and its capacitors."""
        switched_off_mvar = (1 - share) * self.shunt_mva.imag.clip(min=0)
        return replace(self.scaled(share), shunt_mva=self.shunt_mva - 1j * switched_off_mvar)


@dataclass(frozen=True, eq=False)
class AcCase:
    """What is connected, and what gives and takes power. Arrays are over the whole grid."""

    grid: Grid
    island: IntArray
    """Each bus's island, or `DEAD`."""
    in_service: BoolArray
    load_mva: ComplexArray
    shunt_mva: ComplexArray
    """G + jB at 1 pu, by bus."""
    generation_mw: FloatArray
    is_online: BoolArray
    """Whether each generator is connected, and so can give reactive power."""
    delivered_mw: FloatArray
    """By DC link."""
    slack_share: FloatArray
    """By bus, the weight with which it takes up its island's mismatch."""

    @classmethod
    def at(cls, grid: Grid, point: OperatingPoint, is_online: BoolArray) -> "AcCase":
        """Return the case of a DC operating point, with the file's capacitors and reactors.

        Each load keeps its power factor. The generators share the losses in proportion to their
        output. An island that serves no load and feeds no DC link is dead.
        """
        has_demand = grid.demand_mw != 0
        share = np.full(grid.n_buses, demand_share(grid, point))
        share[has_demand] = point.served_mw[has_demand] / grid.demand_mw[has_demand]
        shunt_mw = share * grid.shunt_mw
        taken_mw = np.maximum(point.served_mw, 0)
        np.add.at(taken_mw, grid.link_from_bus, point.links.delivered_mw)
        island = point.topology.island
        is_live = (point.topology.by_island(taken_mw) > NEGLIGIBLE_MW)[island]
        return cls(
            grid=grid,
            island=np.where(is_live, island, DEAD),
            in_service=point.topology.in_service,
            load_mva=point.served_mw - shunt_mw + 1j * share * grid.demand_mvar,
            shunt_mva=shunt_mw + 1j * grid.shunt_mvar,
            generation_mw=point.generation_mw,
            is_online=is_online,
            delivered_mw=point.links.delivered_mw,
            slack_share=_by_bus(grid, np.maximum(point.generation_mw, 0)),
        )

    def with_shunts(self, shunt_mvar: FloatArray) -> "AcCase":
        return replace(self, shunt_mva=self.shunt_mva.real + 1j * shunt_mvar)

    @cached_property
    def is_energised(self) -> BoolArray:
        """Whether each branch is closed and has a voltage."""
        return np.asarray(self.in_service & (self.island[self.grid.from_bus] != DEAD))

    def flow_mva(self, voltage: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Return each branch's MW at its from-end, and its MVA at the end where that is greater."""
        at_from, at_to = Branches.of(self.grid, self.is_energised).power_pu(voltage)
        flows = np.zeros((2, self.grid.n_branches))
        flows[:, self.is_energised] = at_from.real, np.maximum(abs(at_from), abs(at_to))
        return self.grid.base_mva * flows[0], self.grid.base_mva * flows[1]

    def islands(self) -> Iterator[Island]:
        """Yield the live islands."""
        grid = self.grid
        load_mva = self.load_mva - link_injection_mw(grid, self.delivered_mw)
        generation_mw = _by_bus(grid, self.generation_mw * self.is_online)
        controls = self._voltage_controls()
        for number in np.unique(self.island[self.island != DEAD]):
            is_within = self.island == number
            buses, place = np.flatnonzero(is_within), is_within.cumsum() - 1
            branches = Branches.of(grid, self.in_service & is_within[grid.from_bus])
            setpoint_pu, lowest, highest = controls[:, buses]
            source = (generation_mw - load_mva.real)[buses].argmax()
            if not (np.isfinite(setpoint_pu) & (highest > lowest)).any():
                # Nothing holds a voltage, as behind a DC link, so the largest infeed must.
                setpoint_pu[source] = grid.voltage_pu[buses[source]]
                lowest[source], highest[source] = -np.inf, np.inf
            slack_share = self.slack_share[buses]
            if slack_share.sum() <= NEGLIGIBLE_MW:
                slack_share[source] = 1.0
            yield Island(
                buses=buses,
                branches=replace(
                    branches, from_bus=place[branches.from_bus], to_bus=place[branches.to_bus]
                ),
                base_mva=grid.base_mva,
                load_mva=load_mva[buses],
                shunt_mva=self.shunt_mva[buses],
                generation_mw=generation_mw[buses],
                slack_share=slack_share,
                setpoint_pu=setpoint_pu,
                minimum_mvar=lowest,
                maximum_mvar=highest,
            )

    def _voltage_controls(self) -> FloatArray:
        """Return three rows by bus: the voltage set point, and the least and the most Mvar.

        Where generators at one bus disagree, the last one that has a reactive range sets the
        voltage.
        """
        grid = self.grid
        controls = np.tile([[np.nan], [0.0], [0.0]], grid.n_buses)
        if len(grid.compensator):
            controls = grid.compensator.T.copy()
        regulates = self.is_online & np.isfinite(grid.setpoint_pu)
        for chosen in (regulates, regulates & (grid.maximum_mvar > grid.minimum_mvar)):
            controls[0, grid.unit_bus[chosen]] = grid.setpoint_pu[chosen]
        controls[1] += _by_bus(grid, np.where(self.is_online, grid.minimum_mvar, 0))
        controls[2] += _by_bus(grid, np.where(self.is_online, grid.maximum_mvar, 0))
        return controls


def demand_share(grid: Grid, point: OperatingPoint) -> float:
    """Return the point's total demand as a multiple of the file's."""
    return float(point.demand_mw.clip(0).sum() / grid.demand_mw.clip(0).sum())


def _by_bus(grid: Grid, by_generator: FloatArray) -> FloatArray:
    return np.asarray(np.bincount(grid.unit_bus, by_generator, grid.n_buses), dtype=float)
