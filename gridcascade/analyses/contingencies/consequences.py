"""The one course that an outage takes under a deterministic model, in any process."""

import uuid
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridcascade.engine.compiled import served
from gridcascade.engine.setup import set_up
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.states import FEW_STATES, State
from gridcascade.errors import InputError, note
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.model import Model, require_fixed_loads
from gridcascade.models.on_grid import studied
from gridcascade.models.presets import Planning
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.randomness.choices import Choice
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint


class Consequence(NamedTuple):
    shed_mw: float
    """The load that is lost beyond what the base case sheds."""
    trips: int
    """How many more branches trip."""
    islands: int
    stages: int = 1
    overloaded: int = 0
    """The number of the branch that the outage loads furthest over its rating; 0 if none."""
    overload_mw: float = 0.0
    standing: int = 0
    """How many branches are still overloaded at the end."""
    consequential_mw: float = 0.0
    """The part of `shed_mw` that the contingency itself disconnects."""

    @property
    def is_harmful(self) -> bool:
        return bool(self.shed_mw or self.trips or self.overloaded)


COLUMNS = list(Consequence._fields)


def only_outcome(choice: Choice, stage: int) -> int:
    if np.count_nonzero(choice.probability) > 1:
        raise InputError(
            "this model leaves trips to chance, so an outage has no one loss to rank it by; use "
            "--model planning or --model timed, or opa with p1=1, or else `run --set k=2`"
        )
    return int(choice.probability.argmax())


def consequence_of(simulator: Simulator, event: Event) -> Consequence:
    begun = simulator.begin(event)
    first = begun.point
    over = np.flatnonzero(first.excess_mw > TOLERANCE_MW)
    found = (len(over) and _compiled(simulator, event)) or _followed(simulator, begun)
    found = beyond_base(simulator, begun, found)
    if not len(over):
        return found
    worst = int(over[(first.excess_mw[over] / first.rating_mw[over]).argmax()])
    return found._replace(overloaded=worst + 1, overload_mw=float(first.excess_mw[worst]))


@lru_cache(2)
def _base_case(simulator: Simulator) -> OperatingPoint:
    return simulator.intact(Event(), 0)


def base_shed_mw(simulator: Simulator) -> float:
    """The load that cannot be served with no contingency at all."""
    return _unless_negligible(simulator.control.lost_mw(_base_case(simulator)))


def _unless_negligible(mw: float) -> float:
    return mw if mw > NEGLIGIBLE_MW else 0.0


def beyond_base(simulator: Simulator, begun: State, found: Consequence) -> Consequence:
    """Take the base case's shed off a cascade's, and find the consequential part of the rest."""
    shed_mw = _unless_negligible(found.shed_mw - base_shed_mw(simulator))
    if not shed_mw:
        return found._replace(shed_mw=0.0)
    cut_off_mw = _cut_off_mw(_base_case(simulator), begun.point, begun.event)
    return found._replace(shed_mw=shed_mw, consequential_mw=min(cut_off_mw, shed_mw))


def _cut_off_mw(before: OperatingPoint, after: OperatingPoint, event: Event) -> float:
    """Consequential load loss: at the buses that a contingency takes out or separates.

    Where an island splits, the piece with the most generating capacity counts as the system, and
    the others as separated from it. What a separated piece still serves by itself is not lost.
    """
    island, count = after.topology.island, after.topology.n_islands
    parent = np.zeros(count, dtype=int)
    parent[island] = before.topology.island
    has_split = np.bincount(parent)[parent] > 1
    ceiling_mw = before.after(event).ceiling_mw
    capacity_mw = np.bincount(island[after.grid.unit_bus], ceiling_mw, count)
    order = np.argsort(-capacity_mw, kind="stable")
    is_system = np.zeros(count, dtype=bool)
    is_system[order[np.unique(parent[order], return_index=True)[1]]] = True
    is_cut_off = (has_split & ~(is_system & (capacity_mw > 0)))[island]
    is_cut_off[list(event.buses)] = True
    lost_mw = before.served_mw.clip(0) - after.served_mw.clip(0)
    return _unless_negligible(float(lost_mw[is_cut_off].sum()))


def _followed(simulator: Simulator, begun: State) -> Consequence:
    last, ending = simulator.follow(begun, only_outcome)
    cascade = simulator.recorded(last, ending)
    standing = 0
    if cascade.ended in ("time_limit", "stage_limit"):
        standing = int((ending.point.excess_mw > TOLERANCE_MW).sum())
    trips, stages = len(cascade.later_trips), cascade.stages
    return Consequence(cascade.shed_mw, trips, stages[-1].islands, len(stages), standing=standing)


@lru_cache(1)
def _compiled_loop(simulator: Simulator) -> Any:
    is_large = simulator.grid.n_branches >= served.LARGE_BRANCHES
    is_certain = not served.misoperation_chances(simulator).any()
    if not (is_large and is_certain and served.is_exact(simulator)):
        return None
    from gridcascade.engine.compiled.timed import CompiledTimed  # It loads the compiler.

    return CompiledTimed(simulator, _base_case(simulator))


def _compiled(simulator: Simulator, event: Event) -> Consequence | None:
    """The result of the compiled loop; None if the plain loop must find it."""
    loop = _compiled_loop(simulator)
    end = loop and loop.end_of(event)
    if not end:
        return None
    return Consequence(end.shed_mw, end.trips, end.islands, end.stages, standing=end.overloads)


class Consequences:
    """Small enough to send with every task; each process builds its simulator once."""

    _built: ClassVar[dict[str, Simulator]] = {}

    def __init__(self, grid: Grid, model: Model) -> None:
        require_fixed_loads(model, "screened")
        changed = model.changed()
        for key in filter(changed.get, INITIATING_KEYS):
            note(f"screening chooses the outages itself, so {key} is not used")
        if changed.get("profile"):
            note("screening takes the case's own demand, so profile is not used")
        if model.max_stages is not None:
            note(f"cascades are cut at {model.max_stages} stages; max_stages=none lets them end")
        if isinstance(model, Planning) and "p" not in changed:
            model = replace(model, p=0.0)  # A screen asks what happens when protection works.
        self._setup = set_up(studied(grid, model), replace(model.started_by(None), profile=None))
        self._token = uuid.uuid4().hex
        if shed_mw := base_shed_mw(self.simulator):
            note(
                f"the base case sheds {shed_mw:,.6g} MW with no contingency, so each contingency "
                "is charged only with the shed beyond that"
            )

    @property
    def simulator(self) -> Simulator:
        if self._token not in self._built:
            self._built.clear()
            self._built[self._token] = self._setup.simulator(FEW_STATES)
        return self._built[self._token]

    def __call__(self, branches: Iterable[int]) -> Consequence:
        return consequence_of(self.simulator, Event(tuple(sorted(branches))))
