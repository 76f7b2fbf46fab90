"""A hidden-failure run's risk under other relay probabilities, without simulating again.

Relay probabilities p′ in place of p change no cascade, only how likely it is, by the ratio

    R = Π over its exposures of  P_p′(what happened) / P_p(what happened).

So the risk under p′ is the run's mean of weight · R · value.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.engine.records import Cascade
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.mechanisms.interface import BRANCH
from gridcascade.network.graph import membership
from gridcascade.randomness.choices import Choice, likeliest_to_fire
from gridcascade.randomness.streams import Loads
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.columns import Sample
from gridcascade.sampling.sampler import Sampler
from gridcascade.sampling.tables import Span
from gridcascade.stats.intervals import Estimate, effective_size, mean_of
from gridcascade.stats.metrics import objective
from gridcascade.support.arrays import FloatArray, IntArray


class Exposure(NamedTuple):
    """Relays that were exposed together, and which of them tripped; one past the last if none."""

    branches: tuple[int, ...]
    probability: tuple[float, ...]
    outcome: int

    def chance(self, as_run: FloatArray, p: FloatArray) -> float:
        """Return its outcome's probability under p. A relay fires with p + (1 − p) · ramp."""
        branches = list(self.branches)
        old, new = as_run[branches], p[branches]
        ramp = (np.array(self.probability) - old) / np.maximum(1 - old, 1e-300)
        return float(likeliest_to_fire(new + (1 - new) * ramp).probability[self.outcome])


class _Course(NamedTuple):
    """All that reweighting needs of a cascade."""

    weight: float
    value: float
    usual: float
    """The value of the likeliest cascade from the same initiating event."""
    exposures: tuple[int, ...]


class Reweighter:
    """Finds each cascade's exposures by following it again; the run need not store them.

    The objective is the shed, or with `at_mw` whether the shed reaches it.
    """

    def __init__(self, reader: Reader, point: Point, at_mw: float | None) -> None:
        self._metric = objective(at_mw)
        setup = reader.setup(point)
        mechanisms = setup.model.mechanisms(reader.grid)
        self.p = next(m.p for m in mechanisms if isinstance(m, ExposedRelay))
        if (self.p == 1).any():
            raise InputError("with p=1 a run never shows a relay holding; run with a lower p")

        sampler = reader.sampling(point, setup).one_by_one()
        columns: dict[Exposure, int] = {}
        courses = Counter[_Course]()
        for span in reader.spans_at(point):
            for (cascade, weight), loads, count in _distinct_samples(reader, sampler, span):
                met = exposures_of(sampler.simulator, cascade, loads)
                usual = sampler.simulator.cascade(likeliest, loads, cascade.event)
                course = _Course(
                    weight=weight,
                    value=self.objective(cascade.shed_mw),
                    usual=self.objective(usual.shed_mw),
                    exposures=tuple(columns.setdefault(exposure, len(columns)) for exposure in met),
                )
                courses[course] += count

        self._count = np.array(list(courses.values()))
        self._weight = np.array([course.weight for course in courses])
        self._value = np.array([course.value for course in courses])
        self._usual = np.array([course.usual for course in courses])
        self._exposures = list(columns)
        self._met = membership([course.exposures for course in courses], len(columns))
        self._exposed = membership([exposure.branches for exposure in columns], len(self.p))
        self._chance = np.array([self._chance_of(exposure, self.p) for exposure in columns])

    def objective(self, shed_mw: float) -> float:
        return float(self._metric.of({"shed_mw": np.array(shed_mw)}))

    def _chance_of(self, exposure: Exposure, p: FloatArray) -> float:
        return exposure.chance(self.p, p)

    def _ratio(self, p: FloatArray) -> FloatArray:
        """The likelihood ratio of each distinct cascade."""
        log_ratio = np.zeros(len(self._exposures))
        for index in np.flatnonzero(self._exposed @ (p != self.p)):
            ratio = self._chance_of(self._exposures[index], p) / self._chance[index]
            log_ratio[index] = np.log(ratio) if ratio > 0 else -np.inf
        return np.asarray(np.exp(self._met @ log_ratio))

    def _mean(self, values: FloatArray, rows: IntArray | slice = slice(None)) -> Estimate:
        """Over all cascades, of `values` for the distinct ones in `rows` and 0 for the rest."""
        worth = effective_size(self._count @ self._weight, self._count @ self._weight**2)
        return mean_of(values, self._count[rows], int(self._count.sum()), worth)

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
        """The gain from upgrading each exposed relay alone.

        A cascade exposes a relay only once, so its ratio R is that of the one exposure:

            gain[cascade, relay] = weight · (value − usual) · Σ_exposures met · (1 − R).
        """
        stake = sparse.diags_array(self._weight * (self._value - self._usual))
        gains = sparse.csc_array(stake @ self._met @ self._chance_lost(upgraded))
        effects = {}
        for relay in np.unique(self._exposed.indices).tolist():
            column = slice(gains.indptr[relay], gains.indptr[relay + 1])
            effects[relay] = self._mean(gains.data[column], gains.indices[column])
        return effects

    def _chance_lost(self, upgraded: FloatArray) -> sparse.csr_array:
        """1 − R, by exposure and by the relay in it that is upgraded."""
        lost = self._exposed.astype(float)
        p = self.p.copy()
        for entry, (index, relay) in enumerate(zip(*self._exposed.nonzero(), strict=True)):
            p[relay] = upgraded[relay]
            lost.data[entry] = 1 - self._chance_of(self._exposures[index], p) / self._chance[index]
            p[relay] = self.p[relay]
        return lost


def _distinct_samples(
    reader: Reader, sampler: Sampler, span: Span
) -> Iterator[tuple[Sample, Loads, int]]:
    """Yield each distinct sample, the loads of one of its cascades, and how often it came."""
    samples, which = sampler.many(span.start, span.stop)
    shed_mw = np.array([sample.cascade.shed_mw for sample in samples])[which]
    (logged_mw,) = reader.arrays("cascades", span, "shed_mw")
    if not np.allclose(shed_mw, logged_mw, atol=1e-3):
        raise InputError("this version does not reproduce the run's cascades; run it again")
    _, first, counts = np.unique(which, return_index=True, return_counts=True)
    loads = map(sampler.loads, (span.start + first).tolist())
    return zip(samples, loads, counts.tolist(), strict=True)


def likeliest(choice: Choice, stage: int) -> int:
    return int(choice.probability.argmax())


def exposures_of(simulator: Simulator, cascade: Cascade, loads: Loads) -> Iterator[Exposure]:
    index = [isinstance(m, ExposedRelay) for m in simulator.mechanisms].index(True)
    state = simulator.begin(cascade.event, loads)
    for trips in [*(stage.all_trips for stage in cascade.stages[1:]), ()]:
        if not trips and cascade.ended == "stage_limit":
            return
        earlier = tuple(trip for trip in trips if trip.mechanism < index)
        tripped = {trip.branch for trip in trips if trip.mechanism == index}
        for hazard in state.hazards(index, [BRANCH], earlier):
            branches = hazard.branches.tolist()
            outcome = next((i for i, b in enumerate(branches) if b in tripped), len(branches))
            yield Exposure(tuple(branches), tuple(hazard.probability.tolist()), outcome)
        if trips:
            state = simulator.advance(state, trips)
