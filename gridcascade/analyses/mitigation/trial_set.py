"""A fixed set of a run's cascades, on which purchases are judged with shared random numbers.

A higher rating changes a cascade only if that branch is tight somewhere in it: at its limit, near
enough to trip, or binding the secure base. Only those cascades are simulated again. A better relay
changes no cascade, only how likely it is, so it is judged by reweighting.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.mitigation.reweighting import Exposure, exposures_of, likeliest
from gridcascade.engine.setup import Setup
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.randomness.streams import Loads
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.columns import Sample
from gridcascade.sampling.importance import without_enumeration
from gridcascade.sampling.sampler import Sampler
from gridcascade.stats.metrics import objective
from gridcascade.support.arrays import FloatArray, IntArray

HARMFUL, HARMLESS = 1500, 500
"""About so many cascades of each kind are kept. The harmless show where an upgrade does harm."""
_ALL_UP_TO = 1_000_000
"""Cascades × branches: below this, all are kept."""
_MOST_STAGES = 40_000
"""Fewer are kept if they are so long."""
_MOST_TO_REDO = 20_000
_TIGHT_MW = 1e-3


class Course(NamedTuple):
    """One cascade, under some ratings."""

    weight: float
    value: float
    usual: float
    """The value of the likeliest cascade from the same event."""
    tight: frozenset[int]
    strained: frozenset[int]
    """The branches that are tight after the initiating event, and not only before it."""
    exposures: tuple[Exposure, ...]


def with_lines(setup: Setup, lines: frozenset[int], factor: float) -> Setup:
    raised = np.where(np.isin(np.arange(setup.grid.n_branches), list(lines)), factor, 1.0)
    uprate = raised * branch_array(setup.model.uprate, setup.grid)
    model = replace(setup.model, uprate=uprate)
    return replace(setup, model=model, rating_mw=raised * setup.rating_mw)


class TrialSet:
    def __init__(self, reader: Reader, point: Point, at_mw: float | None, factor: float) -> None:
        self.setup = reader.setup(point)
        self.odds = reader.sampling(point, self.setup).odds
        self._factor = factor
        self._at_mw = at_mw
        self._scenario = reader.record.scenario
        mechanisms = self.setup.model.mechanisms(reader.grid)
        self.p = next((m.p for m in mechanisms if isinstance(m, ExposedRelay)), None)
        self.needs_exposures = False
        numbers, loss, stages = self._losses(reader, point)
        kept = np.ones(len(loss))
        if len(loss) * reader.grid.n_branches > _ALL_UP_TO:
            by_loss = HARMFUL * loss / max(loss.sum(), 1e-300)
            kept = by_loss + HARMLESS / len(loss)
            kept = np.minimum(kept * min(_MOST_STAGES / (kept.clip(max=1) @ stages), 1.0), 1.0)
        random = np.random.default_rng(self._scenario.seed)
        chosen = random.permutation(np.flatnonzero(random.random(len(loss)) < kept))
        self.numbers = numbers[chosen]
        self.share = (point.events_per_year or 1.0) / (kept[chosen] * len(loss))
        """Risk is Σ share · weight · value."""

    def _losses(self, reader: Reader, point: Point) -> tuple[IntArray, FloatArray, IntArray]:
        """Return each cascade's number, its weighted objective and its number of stages.

        A run that was guided by an enumeration is sampled again without, since the enumeration
        holds only for the present ratings.
        """
        columns = ["cascade", "weight", "shed_mw", "stages"]
        table = reader.table("cascades", reader.spans_at(point), columns)
        numbers, weight, shed_mw, stages = (column.to_numpy() for column in table.columns)
        if self._scenario.importance and not reader.settled(point).failures:
            numbers = numbers[:_MOST_TO_REDO]
            samples, which = self._sampler(frozenset()).numbered(numbers)
            weight, shed_mw = np.array([(s.weight, s.cascade.shed_mw) for s in samples])[which].T
        return numbers, weight * self.objective(shed_mw), stages[: len(numbers)]

    def objective(self, shed_mw: FloatArray | float) -> FloatArray:
        return objective(self._at_mw).of({"shed_mw": np.round(shed_mw, 6)})

    def _sampler(self, lines: frozenset[int]) -> Sampler:
        simulator = with_lines(self.setup, lines, self._factor).simulator()
        mixture = without_enumeration(simulator, self.odds) if self._scenario.importance else None
        return Sampler(simulator, self._scenario.seed, mixture)

    def courses(self, lines: frozenset[int], members: IntArray, *, traced: bool) -> list[Course]:
        """Simulate `members` with these lines uprated; if `traced`, find the tight branches too."""
        if not len(members):
            return []
        sampler = self._sampler(lines)
        courses: list[Course] = []
        # Few at a time where states are seldom shared, so that they are still cached when retraced.
        step = 200 if self.setup.model.rates or len(self.numbers) < 5000 else len(members)
        for start in range(0, len(members), step):
            numbers = self.numbers[members[start : start + step]]
            samples, which = sampler.numbered(numbers)
            first = numbers[np.unique(which, return_index=True)[1]].tolist()
            pairs = zip(samples, map(sampler.loads, first), strict=True)
            distinct = [self._course(sampler.simulator, *pair, traced=traced) for pair in pairs]
            courses += [distinct[index] for index in which.tolist()]
        return courses

    def _course(
        self, simulator: Simulator, sample: Sample, loads: Loads, *, traced: bool
    ) -> Course:
        cascade = sample.cascade
        value = usual = float(self.objective(cascade.shed_mw))
        exposures: tuple[Exposure, ...] = ()
        if self.needs_exposures:
            exposures = tuple(exposures_of(simulator, cascade, loads))
            usual = float(
                self.objective(simulator.cascade(likeliest, loads, cascade.event).shed_mw)
            )
        before, after = _tight(simulator, sample, loads) if traced else (frozenset(), frozenset())
        return Course(sample.weight, value, usual, before | after, after, exposures)

    def loss(self, course: Course, p: FloatArray | None) -> float:
        """weight · value, as likely as it is under the relays' p. `usual` lowers the variance."""
        ratio = 1.0
        if p is not None and self.p is not None:
            for exposure in course.exposures:
                ratio *= exposure.chance(self.p, p) / exposure.chance(self.p, self.p)
        return course.weight * (course.usual + ratio * (course.value - course.usual))


def _tight(
    simulator: Simulator, sample: Sample, loads: Loads
) -> tuple[frozenset[int], frozenset[int]]:
    """Return the branches that are tight before the initiating event, and those after it."""
    model = simulator.model
    normal_mw = simulator.bases.normal_mw
    intact, *later = simulator.retrace(sample.cascade, loads)
    before = abs(intact.flow_mw) >= normal_mw - _TIGHT_MW
    if security := simulator.bases.scheduler.security:
        before[security.binding(intact, normal_mw)] = True

    share = min(model.calm_share() or 1.0, 1 - getattr(model, "e", 0.0))
    after = np.any([abs(p.flow_mw) >= share * p.rating_mw - _TIGHT_MW for p in later], axis=0)
    is_built_in = all(type(m).__module__.startswith("gridcascade.") for m in simulator.mechanisms)
    if model.also or not is_built_in or model.tie_break == "centre":
        # Any rating may then matter. The branches that trip are taken as the tight ones.
        after[sample.cascade.later_branches] = True
    return frozenset(np.flatnonzero(before).tolist()), frozenset(np.flatnonzero(after).tolist())
