"""The years of a grid with some options and without, on shared draws."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridcascade.analyses.expansion.options import Option, sites_of
from gridcascade.analyses.expansion.paired_adequacy import eens_gain
from gridcascade.engine.setup import Setup, set_up_ratings
from gridcascade.engine.states import FEW_STATES
from gridcascade.errors import InputError, Note, note
from gridcascade.execution.processes import Workers, worker_count
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.keys.rating import Rating
from gridcascade.models.model import Model
from gridcascade.models.projects import changed
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.stratified.design import Design
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.round_risk import signed_mean
from gridcascade.support import clock
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.progress import Progress
from gridcascade.support.threads import one_thread

if TYPE_CHECKING:
    from gridcascade.sampling.stratified.common_numbers import Pairing
    from gridcascade.sampling.stratified.totals import Year

Chosen = frozenset[int]
"""Some of the options, by their places."""
AS_IT_IS: Chosen = frozenset()
_MOST_ROUNDS = 1024
_PRECISION, _NEGLIGIBLE = 0.04, 0.001
"""A gain is precise within the first share of itself, or the second of the risk."""
_OWN_RATINGS = ("file", "rate_b", "rate_c", "unlimited")


class Subject(NamedTuple):
    """The grid as it is."""

    grid: Grid
    model: Model
    design: Design | None = None

    @classmethod
    def of(cls, reader: Reader, point: Point, model: Model | None = None) -> "Subject":
        """With another `model` than the run's, the run's design does not serve."""
        own = reader.scenario.model_at(point.number)
        model = model or own
        if not (point.events_per_year and model.has_clock):
            raise InputError(
                "projects are judged on a year under planning or timed; make one with "
                "`gridcascade assess`"
            )
        return cls(reader.grid, model, reader.design if model == own else None)

    def with_ratings_kept(self) -> "Subject":
        """Ratings by a rule would follow the flows, and so give each project free upgrades."""
        if Rating.of(self.model).rule in _OWN_RATINGS and not self.model.line_loading:
            return self
        note("the ratings that a rule gave the grid as it is hold for each project too")
        plain = replace(self.model, uprate=1.0)
        rating_mw = set_up_ratings(self.grid, plain, need_ratings=True).rating_mw
        model = replace(self.model, ratings="file", line_loading=None, margin=Model.margin)
        return Subject(replace(self.grid, rating_mw=rating_mw), model, self.design)

    def setup(self, options: Sequence[Option]) -> Setup:
        grid, model = self.grid, self.model
        for option in options:
            grid = changed(grid, option.changes)
            if option.kind == "relay":
                p = np.array(branch_array(getattr(model, "p", 0.0), self.grid))
                p[option.branch] = option.keys["p"]
                by_number = dict(enumerate(p.tolist(), 1))
                model = with_settings(model, {"p": {"default": np.median(p), **by_number}})
            elif option.keys:
                model = with_settings(model, option.keys)
        return set_up_ratings(grid, model, need_ratings=True)


class _Task(NamedTuple):
    options: list[Option]
    seed: int
    rounds: range


@contextmanager
def _quietly() -> Iterator[None]:
    """The notes on a grid are those that its run gave."""
    with warnings.catch_warnings(action="ignore", category=Note), one_thread():
        yield


def _followed(
    subject: Subject, pairing: "Pairing", large_mw: float, task: _Task
) -> tuple[FloatArray, FloatArray]:
    from gridcascade.sampling.stratified.totals import Totals

    with _quietly():
        totals = Totals(subject.setup(task.options).simulator(FEW_STATES), pairing, large_mw)
        return np.array([totals.of_round(task.seed, n) for n in task.rounds]), totals.by_mode


def _eens_gain(subject: Subject, seed: int, task: tuple[list[Option], IntArray]) -> Estimate:
    options, buses = task
    with _quietly():
        return eens_gain(subject.setup([]), subject.setup(options), buses, seed)


@dataclass
class _Sample:
    by_round: FloatArray
    by_mode: FloatArray | float


class PairedYears:
    def __init__(
        self,
        subject: Subject,
        options: list[Option],
        large_mw: float,
        workers: Workers,
        report: Progress,
    ) -> None:
        # These load the compiler.
        from gridcascade.sampling.stratified.candidates import CandidateScreener
        from gridcascade.sampling.stratified.common_numbers import Pairing
        from gridcascade.sampling.stratified.pilot import design_for

        self.options = options
        self._subject = subject
        self._workers = workers
        self._report = report
        self._buses = [np.array(sites_of(subject.grid, each), int).ravel() for each in options]
        with _quietly():
            simulator = subject.setup([]).simulator(FEW_STATES)
            screener = CandidateScreener(simulator)
            design = subject.design or design_for(simulator, workers.count)
        buses = self._buses_of(frozenset(range(len(options))))
        pairing = Pairing.of(screener.strata, screener.failures, design, buses)
        self._follow = partial(_followed, subject, pairing, large_mw)
        self._round_size = design.round_size
        self._samples: dict[tuple[int, Chosen], _Sample] = {}
        self._done = 0
        self.first_rounds = int(np.clip(6000 // (subject.grid.n_buses + 200), 6, 20))

    def _buses_of(self, chosen: Chosen) -> IntArray:
        return np.unique(np.concatenate([np.empty(0, int), *(self._buses[at] for at in chosen)]))

    def _listed(self, chosen: Chosen) -> list[Option]:
        return [self.options[at] for at in sorted(chosen)]

    def _rounds(self, chosen: Chosen, seed: int) -> int:
        return len(self._samples[seed, chosen].by_round) if (seed, chosen) in self._samples else 0

    def sample(self, sets: Sequence[Chosen], seed: int, rounds: int) -> int:
        """Bring these, and the grid as it is, up to so many rounds. Returns how many that took."""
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
        tasks = [_Task(self._listed(chosen), seed, numbers) for chosen, numbers in work]
        asked = sum(map(len, lacking.values()))
        total = self._done + asked
        found = self._workers.map(self._follow, tasks)
        for (chosen, numbers), (by_round, by_mode) in zip(work, found, strict=True):
            sample = self._samples.setdefault((seed, chosen), _Sample(by_round[:0], 0.0))
            sample.by_round = np.concatenate([sample.by_round, by_round])
            sample.by_mode = sample.by_mode + by_mode
            self._done += len(numbers)
            self._report(self._done, total)
        return asked

    def refine(self, sets: Sequence[Chosen], seed: int, seconds: float, field: str) -> None:
        """Twice the rounds, and twice again, for the gains that are not yet precise."""
        deadline, rounds = clock.now() + seconds, max(self.first_rounds, 8)
        while sets and rounds <= _MOST_ROUNDS:
            began = clock.now()
            asked = self.sample(sets, seed, rounds)
            each_s = (clock.now() - began) / max(asked, 1)
            least = _NEGLIGIBLE * self.risk(seed, field).value
            gains = [(chosen, self.gain(chosen, seed, field)) for chosen in sets]
            sets = [
                s for s, g in gains if g.high - g.low > 2 * max(_PRECISION * abs(g.value), least)
            ]
            more = min(rounds, int((deadline - clock.now()) / (each_s * (len(sets) + 1) + 1e-9)))
            if more < rounds // 2:
                return
            rounds += more

    def year(self, chosen: Chosen, seed: int) -> "Year":
        from gridcascade.sampling.stratified.totals import Year

        return Year(*self._samples[seed, chosen].by_round.T)

    def estimate(self, by_round: FloatArray) -> Estimate:
        return signed_mean(by_round, len(by_round) * self._round_size)

    def risk(self, seed: int, field: str) -> Estimate:
        """As it is. The `field` is one of `Year`."""
        found = self.estimate(getattr(self.year(AS_IT_IS, seed), field))
        return replace(found, low=max(found.low, 0.0))

    def gain(self, chosen: Chosen, seed: int, field: str) -> Estimate:
        before, after = (getattr(self.year(each, seed), field) for each in (AS_IT_IS, chosen))
        return self.estimate((before[: len(after)] - after).round(9))

    def gain_by_mode(self, chosen: Chosen, seed: int, field: str) -> FloatArray:
        from gridcascade.sampling.stratified.totals import Year

        before, after = (
            getattr(Year(*np.asarray(self._samples[seed, each].by_mode)), field)
            / self._rounds(each, seed)
            for each in (AS_IT_IS, chosen)
        )
        return np.asarray(before - after)

    def eens_gains(self, sets: Sequence[Chosen], seed: int) -> list[Estimate]:
        tasks = [(self._listed(chosen), self._buses_of(chosen)) for chosen in sets]
        return list(self._workers.map(partial(_eens_gain, self._subject, seed), tasks))


@contextmanager
def paired_years(
    subject: Subject, options: list[Option], large_mw: float, workers: int | None, report: Progress
) -> Iterator[PairedYears]:
    with closing(Workers(worker_count(workers))) as pool:
        yield PairedYears(subject, options, large_mw, pool, report)
