"""The one course that an outage takes under a deterministic model, in any process."""

import uuid
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from gridcascade.chance.choices import Choice
from gridcascade.engine.setup import set_up
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError, note
from gridcascade.models.model import Model, require_fixed_loads
from gridcascade.models.start import INITIATING_KEYS
from gridcascade.network.grid import Grid
from gridcascade.records import Event


class Consequence(NamedTuple):
    shed_mw: float
    trips: int
    """How many more branches trip."""
    islands: int


COLUMNS = list(Consequence._fields)


def _only_outcome(choice: Choice, stage: int) -> int:
    if np.count_nonzero(choice.probability) > 1:
        raise InputError(
            "this model leaves trips to chance, so an outage has no one loss to rank it by; "
            "use --model timed or --model opa --set p1=1, or else `run --set k=2`"
        )
    return int(choice.probability.argmax())


class Consequences:
    """Small enough to send with every task; each process builds its simulator once."""

    _built: ClassVar[dict[str, Simulator]] = {}

    def __init__(self, grid: Grid, model: Model) -> None:
        require_fixed_loads(model, "screened")
        for key in filter(model.changed().get, INITIATING_KEYS):
            note(f"screening chooses the outages itself, so {key} is not used")
        if model.max_stages is not None:
            note(f"cascades are cut at {model.max_stages} stages; max_stages=none lets them end")
        self._setup = set_up(grid, model.started_by(None))
        self._token = uuid.uuid4().hex

    @property
    def simulator(self) -> Simulator:
        if self._token not in self._built:
            self._built.clear()
            self._built[self._token] = self._setup.simulator(0)
        return self._built[self._token]

    def __call__(self, branches: Iterable[int]) -> Consequence:
        cascade = self.simulator.cascade(_only_outcome, event=Event(tuple(sorted(branches))))
        return Consequence(cascade.shed_mw, len(cascade.later_trips), cascade.stages[-1].islands)
