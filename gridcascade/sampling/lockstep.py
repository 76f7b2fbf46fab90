"""The stage loop for many cascades at once, with one compiled call for all the LPs of a stage.

`Simulator.cascade` is the plain form, and what a cascade means. This serves where cascades share
few states and the operator always redispatches. The mechanisms are the same objects, and are
asked once, with a row to each cascade. A cascade in which an optimum is not proven, or whose
contingency takes more than branches, is handed back to the simulator whole.
"""

from typing import Any, NamedTuple

import numpy as np

from gridcascade.engine.fast_paths import is_served
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.capacity_error import CapacityError, Misoperation
from gridcascade.mechanisms.interface import cause_of, rule_of
from gridcascade.mechanisms.overload import Overload
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.keys.start import RandomBranches
from gridcascade.network.grid import Grid
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.many_choices import ManyChoosers
from gridcascade.randomness.streams import Keys
from gridcascade.redispatch.control import AlwaysRedispatch
from gridcascade.redispatch.many_points import ManyPoints
from gridcascade.redispatch.solvers.whole_compiled import Pivots
from gridcascade.sampling.columns import CascadeArrays
from gridcascade.sampling.mixture import LikelihoodRatios
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

SERVED_KEYS = frozenset(
    {
        *("loading", "demand_ratio", "gamma", "regions", "negative_demand"),
        *("ratings", "margin", "line_loading", "uprate"),
        *("dispatch", "tie_break_seed", "commitment", "load_value", "load_returns"),
        *("outage", "contingencies", "k", "p0", "among"),
        *("coordinates", "max_stages", "pilot_stages", "p1", "threshold", "e", "misoperation"),
    }
)
_SERVED_MECHANISMS = (Overload, CapacityError, Misoperation)
"""The mechanisms whose `trip_probability` accepts a `_View`, with a row to each cascade."""
_NUMBERS_AT_ONCE = 400_000
"""Cascades × branches, to stay in the processor's last cache."""
_OFTEN = 0.5
"""From so many initiating outages on average, few cascades are alike."""


class _Starts(NamedTuple):
    cascade: IntArray
    branch: IntArray
    """These two are by outage, and the others by cascade."""
    names: list[str]
    unbalances: BoolArray


class _Trips(NamedTuple):
    cascade: IntArray
    branch: IntArray
    cause: IntArray
    """0 for an initiating outage; then the mechanisms, from 1."""
    flow_mw: FloatArray


class _Stage(NamedTuple):
    """One stage, for the cascades that reach it."""

    cascades: IntArray
    lost_mw: FloatArray
    islands: IntArray
    trips: _Trips


class _View(NamedTuple):
    """As much of `GridState` as the served mechanisms need."""

    grid: Grid
    flow_mw: FloatArray
    rating_mw: FloatArray
    live: BoolArray
    is_tripping: BoolArray

    @property
    def beside_tripping(self) -> BoolArray:
        grid = self.grid
        row, branch = self.is_tripping.nonzero()
        touched = np.zeros((len(self.live), grid.n_buses), dtype=bool)
        touched[row, grid.from_bus[branch]] = True
        touched[row, grid.to_bus[branch]] = True
        beside = touched.take(grid.from_bus, 1) | touched.take(grid.to_bus, 1)
        return np.asarray(beside & self.live & ~self.is_tripping)


def lockstep_for(simulator: Simulator, *, weighted: bool = False) -> "Lockstep | None":
    """None if it cannot serve this model, or would not pay."""
    model = simulator.model
    starts_together = isinstance(simulator.initiate, RandomBranches) or model.outage
    if weighted and (simulator.shares_states or not starts_together):
        return None  # `Enumerated` goes by each cascade's own path.
    several = model.k and min(model.k) > 1 and model.among == "all"
    often = model.p0 and branch_array(model.p0, simulator.grid).sum() > _OFTEN
    pays = model.gamma > 1 or several or often
    serves = (
        is_served(simulator, SERVED_KEYS, _SERVED_MECHANISMS, (AlwaysRedispatch,))
        and not model.has_clock
        and not simulator.bases.scheduler.spinning_reserve  # Its own base cases commit everything.
        and simulator.base.topology.n_islands == 1
    )
    pivots = pays and serves and simulator.dispatcher.batched(simulator.base.topology.circuit)
    return Lockstep(simulator, pivots) if pivots else None


class Lockstep:
    def __init__(self, simulator: Simulator, pivots: Pivots) -> None:
        self._simulator = simulator
        self._pivots = pivots
        self._loads = simulator.bases.random_loads
        self._causes = np.array(["initiating", *map(cause_of, simulator.mechanisms)], dtype=object)
        self.size = max(_NUMBERS_AT_ONCE // simulator.grid.n_branches, 1)
        """How many cascades to give it at a time."""

    def cascades(
        self, keys: Keys, ratios: LikelihoodRatios | None = None
    ) -> tuple[CascadeArrays, BoolArray]:
        """The cascades, and which of them are valid. The plain loop must redo the others."""
        points = self._intact(ratios.loads if ratios else keys[:, None])
        starts = self._starts(keys, ratios)
        points.proven &= ~starts.unbalances
        stages = [self._begin(points, starts)]
        while len(stages) != self._simulator.model.max_stages:
            going = stages[-1].cascades[points.proven[stages[-1].cascades]]
            trips = self._draw_trips(points, going, ManyChoosers(keys, len(stages), ratios))
            if not len(trips.cascade):
                break
            points.topologies.open_all(trips.cascade, trips.branch)
            going = np.unique(trips.cascade)
            points.redispatch(going)
            stages.append(self._stage(points, going, trips))
        arrays = self._arrays(points, starts.names, stages)
        return arrays._replace(weight=ratios.weight) if ratios else arrays, points.proven

    def _intact(self, loads: FloatArray | Keys) -> ManyPoints:
        base = self._simulator.base
        points = ManyPoints(base, len(loads), self._simulator.dispatcher, self._pivots)
        if self._loads:
            points.want(base.demand_mw * self._loads.factors(loads))
            points.redispatch(np.arange(len(loads)))
        return points

    def _starts(self, keys: Keys, ratios: LikelihoodRatios | None) -> _Starts:
        initiate = self._simulator.initiate
        if isinstance(initiate, RandomBranches):
            cascade, branch = initiate.many(ManyChoosers(keys, 0, ratios))
            return _Starts(cascade, branch, [""] * len(keys), np.zeros(len(keys), dtype=bool))
        events = [initiate(RandomChooser(key)) for key in keys.tolist()]
        return _Starts(
            cascade=np.arange(len(keys)).repeat([len(event.branches) for event in events]),
            branch=np.array([branch for event in events for branch in event.branches], dtype=int),
            names=[event.name for event in events],
            unbalances=np.array([event.unbalances for event in events]),
        )

    def _begin(self, points: ManyPoints, starts: _Starts) -> _Stage:
        cascade, branch = starts.cascade, starts.branch
        trips = _Trips(cascade, branch, np.zeros_like(branch), points.flow_mw[cascade, branch])
        struck = np.unique(cascade)
        short = struck[points.shed_mw(struck) > 0]
        points.served_mw[short] = points.demand_mw[short]  # Stage 0 is one LP on the full demand.
        points.topologies.open_all(cascade, branch)
        points.redispatch(struck)
        return self._stage(points, np.arange(len(starts.names)), trips)

    def _draw_trips(self, points: ManyPoints, going: IntArray, choosers: ManyChoosers) -> _Trips:
        live = points.live[going]
        view: Any = _View(
            self._simulator.grid, points.flow_mw[going], points.rating_mw, live, np.zeros_like(live)
        )
        found = [np.empty((3, 0), dtype=int)]
        for cause, mechanism in enumerate(self._simulator.mechanisms, 1):
            probability = mechanism.trip_probability(view) * (live & ~view.is_tripping)
            row, branch = choosers.draw(rule_of(mechanism), going, probability)
            view.is_tripping[row, branch] = True
            found.append(np.array([going[row], branch, np.full(len(row), cause)]))
        trips = np.hstack(found)
        cascade, branch, causes = trips[:, trips[0].argsort(kind="stable")]
        return _Trips(cascade, branch, causes, points.flow_mw[cascade, branch])

    def _stage(self, points: ManyPoints, cascades: IntArray, trips: _Trips) -> _Stage:
        return _Stage(
            cascades, points.shed_mw(cascades), points.topologies.n_islands[cascades], trips
        )

    def _arrays(self, points: ManyPoints, events: list[str], stages: list[_Stage]) -> CascadeArrays:
        count = len(events)
        reached = np.zeros((count, len(stages)), dtype=bool)
        lost_mw = np.full(reached.shape, np.inf)
        islands = np.zeros(reached.shape, dtype=int)
        tripped = np.zeros(reached.shape, dtype=int)
        for number, stage in enumerate(stages):
            reached[stage.cascades, number] = True
            lost_mw[stage.cascades, number] = stage.lost_mw
            islands[stage.cascades, number] = stage.islands
            tripped[:, number] = np.bincount(stage.trips.cascade, minlength=count)
        # As in `Cascade.new_shed_mw`: where the loss falls again, earlier stages give way.
        lost_mw = np.minimum.accumulate(lost_mw[:, ::-1], axis=1)[:, ::-1]
        new_shed_mw = np.diff(np.where(reached, lost_mw, 0.0), axis=1, prepend=0.0)

        trips = _Trips(*map(np.concatenate, zip(*(stage.trips for stage in stages), strict=True)))
        order = trips.cascade.argsort(kind="stable")
        shed_mw = points.shed_mw(np.arange(count))
        by_bus = np.maximum(points.demand_mw - points.served_mw, 0) * (shed_mw > 0)[:, None]
        lengths = reached.sum(axis=1)
        is_cut = (lengths == self._simulator.model.max_stages).tolist()
        return CascadeArrays(
            weight=np.ones(count),
            shed_mw=shed_mw,
            demand_mw=np.maximum(points.demand_mw, 0).sum(axis=1),
            ended=["stage_limit" if cut else "stable" for cut in is_cut],
            event=events,
            stages=lengths,
            lines_out=tripped.sum(axis=1),
            buses_out=np.count_nonzero(by_bus, axis=1),
            stage_trips=tripped[reached],
            stage_shed_mw=new_shed_mw[reached],
            stage_islands=islands[reached],
            stage_time_s=np.full(lengths.sum(), np.nan),
            branch=trips.branch[order],
            cause=self._causes[trips.cause[order]].tolist(),
            flow_mw=trips.flow_mw[order],
            bus=by_bus.nonzero()[1],
            bus_shed_mw=by_bus[by_bus > 0],
        )
