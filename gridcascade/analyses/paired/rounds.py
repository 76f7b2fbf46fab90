"""Paired samples whose independent draws are the rounds of a yearly study."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridcascade.analyses.paired.adequacy import StateGains, state_gains
from gridcascade.analyses.paired.sample import Sample
from gridcascade.analyses.paired.variants import AS_IT_IS, Chosen, Option, Study, sites_of
from gridcascade.engine.states import FEW_STATES
from gridcascade.errors import Note
from gridcascade.execution.processes import Workers, worker_count
from gridcascade.models.keys.parameters import POSITIVE, number
from gridcascade.stats.intervals import Estimate, summed
from gridcascade.stats.metrics import NET_ENERGY, Metric
from gridcascade.stats.round_risk import signed_mean
from gridcascade.support import clock
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.progress import Progress
from gridcascade.support.threads import one_thread

if TYPE_CHECKING:
    from gridcascade.sampling.stratified.common_numbers import Pairing
    from gridcascade.sampling.stratified.totals import Totals

PRECISION = 0.04
SECONDS = 90.0
_MOST_ROUNDS = 1024
_NEGLIGIBLE = 0.001
"""A gain whose interval is within ± this share of the risk is precise enough, however small."""


class Stopping(NamedTuple):
    """When the gains have been refined enough."""

    precision: float
    deadline: float
    """A time by `clock.now`."""

    @classmethod
    def after(cls, seconds: float, precision: float = PRECISION) -> "Stopping":
        precision = number(0, 1, above=True)("precision", precision)
        return cls(precision, clock.now() + POSITIVE("seconds", seconds))


class _Task(NamedTuple):
    options: list[Option]
    metrics: Sequence[Metric]
    seed: int
    rounds: range


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the notes on the grid, which its own run has given already."""
    with warnings.catch_warnings(action="ignore", category=Note), one_thread():
        yield


def _totals(study: Study, pairing: "Pairing", task: _Task) -> "Totals":
    from gridcascade.sampling.stratified.totals import TotalsSampler

    with quietly():
        simulator = study.setup(task.options).simulator(FEW_STATES)
        return TotalsSampler(simulator, pairing, task.metrics, study.restore_h).totals(
            task.seed, task.rounds
        )


def _state_gains(study: Study, seed: int, task: tuple[list[Option], IntArray]) -> StateGains:
    options, buses = task
    with quietly():
        return state_gains(study.setup([]), study.setup(options), buses, seed)


class PairedRounds:
    """Samples of a study with any set of the `options`, which grow as more rounds are asked for.

    The first of the `metrics` is the objective: the one whose gains are refined and broken down.
    """

    def __init__(
        self,
        study: Study,
        options: list[Option],
        metrics: Sequence[Metric],
        workers: Workers,
        report: Progress,
    ) -> None:
        # These load the compiler.
        from gridcascade.sampling.stratified.candidates import CandidateScreener
        from gridcascade.sampling.stratified.common_numbers import Pairing
        from gridcascade.sampling.stratified.pilot import design_for

        self.options = options
        self.objective = metrics[0]
        self._metrics: dict[int, Sequence[Metric]] = defaultdict(lambda: metrics)
        self._study = study
        self._workers = workers
        self._report = report
        self._buses = [np.array(sites_of(study.grid, each), int).ravel() for each in options]
        with quietly():
            simulator = study.setup([]).simulator(FEW_STATES)
            screener = CandidateScreener(simulator)
            design = study.design or design_for(simulator, workers.count)
        buses = self._buses_of(frozenset(range(len(options))))
        pairing = Pairing.of(screener.strata, screener.failures, design, buses)
        self._simulate = partial(_totals, study, pairing)
        self._round_size = design.round_size
        self._totals: dict[tuple[int, Chosen], Totals] = {}
        self._state_gains: dict[tuple[int, Chosen], StateGains] = {}
        self._done = 0
        self.first_rounds = int(np.clip(6000 // (study.grid.n_buses + 200), 6, 20))
        """The number of rounds in a first sample, which is smaller on a large grid."""

    @property
    def singles(self) -> list[Chosen]:
        """Each option alone."""
        return [frozenset([index]) for index in range(len(self.options))]

    def add_metric(self, metric: Metric, seed: int) -> None:
        """Sample a further metric on one seed, which must have no rounds yet."""
        assert not self._rounds(AS_IT_IS, seed)
        if metric not in self._metrics[seed]:
            self._metrics[seed] = [*self._metrics[seed], metric]

    def _buses_of(self, chosen: Chosen) -> IntArray:
        return np.unique(np.concatenate([np.empty(0, int), *(self._buses[at] for at in chosen)]))

    def _listed(self, chosen: Chosen) -> list[Option]:
        return [self.options[index] for index in sorted(chosen)]

    def _rounds(self, chosen: Chosen, seed: int) -> int:
        return len(self._totals[seed, chosen].by_round) if (seed, chosen) in self._totals else 0

    def extend(self, sets: Sequence[Chosen], seed: int, rounds: int) -> int:
        """Bring these sets, and the grid as it is, up to `rounds`. Return the rounds simulated."""
        lacking = {s: range(self._rounds(s, seed), rounds) for s in (AS_IT_IS, *sets)}
        lacking = {chosen: numbers for chosen, numbers in lacking.items() if numbers}
        count = self._workers.count
        pieces = count // math.gcd(count, len(lacking)) if len(lacking) < 2 * count else 1
        work = [
            (chosen, numbers[start : start + size])
            for chosen, numbers in lacking.items()
            for size in [math.ceil(len(numbers) / pieces)]
            for start in range(0, len(numbers), size)
        ]
        tasks = [
            _Task(self._listed(chosen), self._metrics[seed], seed, numbers)
            for chosen, numbers in work
        ]
        asked = sum(map(len, lacking.values()))
        total = self._done + asked
        found = self._workers.map(self._simulate, tasks)
        for (chosen, numbers), totals in zip(work, found, strict=True):
            earlier = self._totals.get((seed, chosen))
            self._totals[seed, chosen] = earlier.followed_by(totals) if earlier else totals
            self._done += len(numbers)
            self._report(self._done, total)
        return asked

    def refine(self, sets: Sequence[Chosen], seed: int, stopping: Stopping) -> None:
        """Take a first sample of each set; then double it for the gains that are not precise."""
        rounds = max(self.first_rounds, 8)
        while sets and rounds <= _MOST_ROUNDS:
            began = clock.now()
            asked = self.extend(sets, seed, rounds)
            each_s = (clock.now() - began) / max(asked, 1)
            least = _NEGLIGIBLE * self.risk(seed).value
            sets = [
                chosen
                for chosen in sets
                for gain in [self.gain(chosen, seed)]
                if gain.effective_events
                and gain.high - gain.low > 2 * max(stopping.precision * abs(gain.value), least)
            ]
            left_s = stopping.deadline - clock.now()
            more = min(rounds, int(left_s / (each_s * (len(sets) + 1) + 1e-9)))
            if more < rounds // 2:
                return
            rounds += more

    def sample(self, chosen: Chosen, seed: int) -> Sample:
        totals = self._totals[seed, chosen]

        def scale(metric: Metric) -> float:
            return 1.0 if metric.per_year else 1 / totals.events_per_year

        def unseen(metric: Metric) -> float:
            most = metric.most(totals.demand_mw) if metric.most else 1.0
            return scale(metric) * most * totals.unseen_per_year(metric.from_mw)

        by_metric = zip(self._metrics[seed], totals.by_round.T, strict=True)
        return Sample(
            values={metric.name: scale(metric) * values for metric, values in by_metric},
            mean=lambda by_round: signed_mean(by_round, len(by_round) * self._round_size),
            unseen=unseen,
            is_in_rounds=True,
        )

    def risk(self, seed: int) -> Estimate:
        """Return the objective for the grid as it is."""
        return self.sample(AS_IT_IS, seed).level(self.objective)

    def gain(self, chosen: Chosen, seed: int, metric: Metric | None = None) -> Estimate:
        """Return how far these options lower a metric; by default, the objective."""
        before, after = self.sample(AS_IT_IS, seed), self.sample(chosen, seed)
        return before.minus(after, metric or self.objective)

    def gain_by_mode(self, chosen: Chosen, seed: int) -> FloatArray:
        """Return the objective's gain, broken down by the outage mode that starts each cascade."""
        before, after = (
            self._totals[seed, each].by_mode / self._rounds(each, seed)
            for each in (AS_IT_IS, chosen)
        )
        return before - after

    def state_gains(self, sets: Sequence[Chosen], seed: int) -> list[StateGains]:
        """Return each set's gains in the sampled system states, in which nothing cascades."""
        new = [chosen for chosen in dict.fromkeys(sets) if (seed, chosen) not in self._state_gains]
        tasks = [(self._listed(chosen), self._buses_of(chosen)) for chosen in new]
        found = self._workers.map(partial(_state_gains, self._study, seed), tasks)
        self._state_gains |= {(seed, s): gains for s, gains in zip(new, found, strict=True)}
        return [self._state_gains[seed, chosen] for chosen in sets]

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """Run other work on the same workers."""
        return list(self._workers.map(function, tasks))

    def eens_gain(self, chosen: Chosen, seed: int) -> Estimate:
        """Return the gain in the one EENS figure. `NET_ENERGY` must be among the metrics."""
        (in_states,) = self.state_gains([chosen], seed)
        return summed(self.gain(chosen, seed, NET_ENERGY), in_states.shortage)


@contextmanager
def paired_rounds(
    study: Study,
    options: list[Option],
    metrics: Sequence[Metric],
    workers: int | None,
    report: Progress,
) -> Iterator[PairedRounds]:
    with closing(Workers(worker_count(workers))) as pool:
        yield PairedRounds(study, options, metrics, pool, report)
