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
from gridcascade.redispatch.point import TOLERANCE_MW


class Consequence(NamedTuple):
    shed_mw: float
    trips: int
    """How many more branches trip."""
    islands: int
    stages: int = 1
    overloaded: int = 0
    """The number of the branch that the outage loads furthest over its rating; 0 if none."""
    overload_mw: float = 0.0
    standing: int = 0
    """How many branches are still overloaded at the end."""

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
    if not len(over):
        return found
    worst = int(over[(first.excess_mw[over] / first.rating_mw[over]).argmax()])
    return found._replace(overloaded=worst + 1, overload_mw=float(first.excess_mw[worst]))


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

    return CompiledTimed(simulator, simulator.intact(Event(), 0))


def _compiled(simulator: Simulator, event: Event) -> Consequence | None:
    """None where that loop cannot serve."""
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

    @property
    def simulator(self) -> Simulator:
        if self._token not in self._built:
            self._built.clear()
            self._built[self._token] = self._setup.simulator(FEW_STATES)
        return self._built[self._token]

    def __call__(self, branches: Iterable[int]) -> Consequence:
        return consequence_of(self.simulator, Event(tuple(sorted(branches))))
