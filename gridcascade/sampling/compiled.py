"""The compiled `timed` loop as a way of sampling, and its cascades as arrays."""

import numpy as np

from gridcascade.engine.compiled.stages import CAUSES, ENDINGS, NEEDS_LP, Losses, Orders
from gridcascade.engine.compiled.timed import CompiledTimed, losses_of
from gridcascade.engine.simulator import Simulator
from gridcascade.models.keys.start import RandomBranches
from gridcascade.network.events import Event
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.forcing import FREE
from gridcascade.randomness.many_choices import ManyChoosers
from gridcascade.randomness.streams import Keys
from gridcascade.sampling.columns import CascadeArrays
from gridcascade.support.arrays import BoolArray

_NUMBERS_AT_ONCE = 200_000
"""Cascades × branches, in drawing their events."""


class CompiledSampler:
    """It has the form of `Lockstep`."""

    def __init__(self, simulator: Simulator) -> None:
        self._initiate = simulator.initiate
        self._compiled = CompiledTimed(simulator, simulator.intact(Event(), 0))
        self.size = max(_NUMBERS_AT_ONCE // simulator.grid.n_branches, 1)

    def cascades(self, keys: Keys, ratios: None = None) -> tuple[CascadeArrays, BoolArray]:
        events, count = self._events(keys), len(keys)
        orders = Orders(np.arange(count), keys, np.full(count, FREE), np.zeros(count, dtype=bool))
        names = [event.name for event in events]
        return logged_arrays(self._compiled, losses_of(events), orders, names)

    def _events(self, keys: Keys) -> list[Event]:
        if not isinstance(self._initiate, RandomBranches):
            return [self._initiate(RandomChooser(key)) for key in keys.tolist()]
        branches: list[list[int]] = [[] for _ in keys]
        drawn = self._initiate.many(ManyChoosers(keys, 0, None))
        for cascade, branch in zip(*(column.tolist() for column in drawn), strict=True):
            branches[cascade].append(branch)
        return [Event(tuple(lost)) for lost in branches]


def logged_arrays(
    compiled: CompiledTimed, losses: Losses, orders: Orders, names: list[str]
) -> tuple[CascadeArrays, BoolArray]:
    """Each weighs the chance of what was forced. Those that do not stand need the plain loop."""
    outcomes, log = compiled.logged(losses, orders)
    arrays = CascadeArrays(
        weight=outcomes.chance,
        shed_mw=outcomes.shed_mw,
        demand_mw=np.full(len(names), compiled.demand_mw),
        ended=[ENDINGS[ending] for ending in outcomes.ending.tolist()],
        event=names,
        stages=outcomes.stages,
        lines_out=outcomes.lines_out,
        buses_out=outcomes.buses_out,
        stage_trips=log.stage_trips,
        stage_shed_mw=log.stage_shed_mw,
        stage_islands=log.stage_islands - compiled.idle_buses,
        stage_time_s=log.stage_time_s,
        branch=log.branch,
        cause=[CAUSES[cause] for cause in log.cause.tolist()],
        flow_mw=log.flow_mw,
        bus=log.bus,
        bus_shed_mw=log.bus_shed_mw,
    )
    return arrays, outcomes.ending < NEEDS_LP
