"""A hidden-failure run's risk under other relay probabilities, without simulating again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.engine.draws import Choice, likeliest_to_fire
from gridcascade.engine.records import Cascade
from gridcascade.engine.sampler import sampler_for
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.streams import cascade_keys
from gridcascade.errors import InputError
from gridcascade.estimators.intervals import Estimate, effective_size, too_few
from gridcascade.estimators.risk import SAME_MW, mean_interval
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.runs.run import Run


class Exposure(NamedTuple):
    """Relays that were exposed together, and which of them tripped; one past the last if none."""

    branches: tuple[int, ...]
    probability: tuple[float, ...]
    outcome: int


class Reweighter:
    """Finds each cascade's exposures by following it again; the run need not store them.

    The objective is the shed, or with `at_mw` whether the shed reaches it.
    """

    def __init__(self, run: Run, point: int, at_mw: float | None) -> None:
        scenario = run._scenario
        spans = run._spans_at(point)
        setup = run._setup(point)
        self._at_mw = at_mw
        self.p = next(m.p for m in setup.model.mechanisms(run.grid) if isinstance(m, ExposedRelay))
        if (self.p == 1).any():
            raise InputError("with p=1 a run never shows a relay holding; run with a lower p")

        sampler = sampler_for(setup, scenario.seed, importance=scenario.importance)
        columns: dict[Exposure, int] = {}
        paths: dict[tuple[float, float, float, tuple[int, ...]], int] = {}
        for span in spans:
            samples, which = sampler.many(span.start, span.stop)
            (logged,) = run._arrays("cascades", span, "shed_mw")
            if not np.allclose(
                np.array([s.cascade.shed_mw for s in samples])[which], logged, atol=1e-3
            ):
                raise InputError("this version does not reproduce the run's cascades; run it again")
            _, first, counts = np.unique(which, return_index=True, return_counts=True)
            keys = cascade_keys(scenario.seed, span.start + first).tolist()
            for (cascade, weight), key, count in zip(samples, keys, counts.tolist(), strict=True):
                met = _exposures(sampler.simulator, cascade, key)
                usual = sampler.simulator.cascade(_likeliest, key, cascade.event)
                path = (
                    weight,
                    self.objective(cascade.shed_mw),
                    self.objective(usual.shed_mw),
                    tuple(columns.setdefault(exposure, len(columns)) for exposure in met),
                )
                paths[path] = paths.get(path, 0) + count

        self._count = np.array(list(paths.values()))
        self._weight, self._value, self._usual = np.array([path[:3] for path in paths]).T
        self._exposures = list(columns)
        self._met = _incidence([path[3] for path in paths], len(columns))
        self._exposed = _incidence([exposure.branches for exposure in columns], len(self.p))
        self._chance = np.array([self._chance_of(exposure, self.p) for exposure in columns])

    def objective(self, shed_mw: float) -> float:
        return shed_mw if self._at_mw is None else float(shed_mw >= self._at_mw - SAME_MW)

    def _chance_of(self, exposure: Exposure, p: FloatArray) -> float:
        """Its outcome's probability. A relay fires with p + (1 − p) · ramp, and the ramp stays."""
        branches = list(exposure.branches)
        old, new = self.p[branches], p[branches]
        ramp = (np.array(exposure.probability) - old) / (1 - old)
        return float(likeliest_to_fire(new + (1 - new) * ramp).probability[exposure.outcome])

    def _ratio(self, p: FloatArray) -> FloatArray:
        """The likelihood ratio of each distinct cascade."""
        log_ratio = np.zeros(len(self._exposures))
        for index in np.flatnonzero(self._exposed @ (p != self.p)):
            ratio = self._chance_of(self._exposures[index], p) / self._chance[index]
            log_ratio[index] = np.log(ratio) if ratio > 0 else -np.inf
        return np.asarray(np.exp(self._met @ log_ratio))

    def _mean(self, values: FloatArray, rows: IntArray | slice = slice(None)) -> Estimate:
        """Over all cascades, of `values` for the distinct ones in `rows` and 0 for the rest."""
        count = self._count[rows]
        n = int(self._count.sum())
        sums = np.array([count @ values**power for power in (1, 2, 3)])
        worth = effective_size(self._count @ self._weight, self._count @ self._weight**2)
        events = effective_size(count @ abs(values), sums[1])
        return Estimate(*mean_interval(n, sums), n, worth, events, too_few(events))

    def risk(self, p: FloatArray) -> Estimate:
        """The objective's mean under these probabilities."""
        ratio = self._ratio(p)
        return self._mean(self._weight * (self._usual + ratio * (self._value - self._usual)))

    def gain(self, p: FloatArray) -> Estimate:
        """How much lower the objective's mean is under these probabilities.

        The ratio has mean 1 for every initiating event, so the value of that event's likeliest
        cascade can be subtracted without bias. That removes most of the variance.
        """
        return self._mean(self._weight * (self._value - self._usual) * (1 - self._ratio(p)))

    def effects(self, upgraded: FloatArray) -> dict[int, Estimate]:
        """The gain from upgrading each exposed relay alone. A cascade exposes a relay only once."""
        lost = self._exposed.astype(float)
        p = self.p.copy()
        for entry, (index, branch) in enumerate(zip(*self._exposed.nonzero(), strict=True)):
            p[branch] = upgraded[branch]
            lost.data[entry] = 1 - self._chance_of(self._exposures[index], p) / self._chance[index]
            p[branch] = self.p[branch]
        stake = sparse.diags_array(self._weight * (self._value - self._usual))
        gains = sparse.csc_array(stake @ self._met @ lost)
        spans = {
            b: slice(*gains.indptr[b : b + 2]) for b in np.unique(self._exposed.indices).tolist()
        }
        return {b: self._mean(gains.data[span], gains.indices[span]) for b, span in spans.items()}


def _likeliest(choice: Choice, stage: int) -> int:
    return int(choice.probability.argmax())


def _exposures(simulator: Simulator, cascade: Cascade, key: int) -> Iterator[Exposure]:
    index = [isinstance(m, ExposedRelay) for m in simulator.mechanisms].index(True)
    state = simulator.begin(cascade.event, key)
    for trips in [*(stage.trips for stage in cascade.stages[1:]), ()]:
        if not trips and cascade.ended == "stage_limit":
            return
        earlier = tuple(trip for trip in trips if trip.mechanism < index)
        tripped = {trip.branch for trip in trips if trip.mechanism == index}
        for hazard in state.hazards(index, earlier):
            branches = hazard.branches.tolist()
            outcome = next((i for i, b in enumerate(branches) if b in tripped), len(branches))
            yield Exposure(tuple(branches), tuple(hazard.probability.tolist()), outcome)
        if trips:
            state = simulator.advance(state, trips)


def _incidence(rows: list[tuple[int, ...]], width: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), width))
