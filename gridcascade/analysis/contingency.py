"""The one course that an outage takes under a deterministic model, in any process."""

import uuid
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from gridcascade.analysis.bounds import require_fixed_loads
from gridcascade.engine.draws import Choice
from gridcascade.engine.records import Event
from gridcascade.engine.setup import set_up
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError, note
from gridcascade.models.model import INITIATING_KEYS, Model
from gridcascade.network.grid import Grid

COLUMNS = ["shed_mw", "trips", "islands"]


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
        if (simulator := self._built.get(self._token)) is None:
            self._built.clear()
            simulator = self._built[self._token] = self._setup.simulator(0)
        return simulator

    def __call__(self, branches: Iterable[int]) -> tuple[float, int, int]:
        """The COLUMNS: the shed, how many more branches trip, and the final islands."""
        cascade = self.simulator.cascade(_only_outcome, event=Event(tuple(sorted(branches))))
        trips = sum(len(stage.trips) for stage in cascade.stages[1:])
        return cascade.shed_mw, trips, cascade.stages[-1].islands
