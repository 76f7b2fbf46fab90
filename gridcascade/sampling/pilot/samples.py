"""The cascades of a pilot run: their sizes, their weights, and the choices that they made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.randomness import streams
from gridcascade.randomness.choices import Choice, Chooser
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.sampling.lockstep import Lockstep, lockstep_for
from gridcascade.sampling.mixture import LikelihoodRatio, LikelihoodRatios, Mixture
from gridcascade.sampling.pilot.evidence import Evidence, evidence_of, merged, renumbered
from gridcascade.sampling.pilot.fit import SeenLoads
from gridcascade.sampling.pilot.screening import Suspect, suspects
from gridcascade.support.arrays import BoolArray, FloatArray

_SEED = 2**63 + 1
"""One that no run can have."""
_BASE_AS_STAGES = 2
"""What a cascade's own base dispatch costs."""
_BRANCHES_AS_A_STAGE = 600
"""Stages in lockstep count as one when they have so many branches in all."""
_BATCH = 250
_ONE_IN = 8
"""Of a year's cascades, so few get a base of their own."""
_POOLED_HOURS = 64


class _Made(NamedTuple):
    choice: Choice
    stage: int
    outcome: int


class PilotSamples:
    """It keeps the cascades that have any size."""

    def __init__(self, simulator: Simulator, random: np.random.Generator) -> None:
        self._simulator = simulator
        self._random = random
        self._lockstep = lockstep_for(simulator, weighted=True)
        self._stages_as_one = min(max(_BRANCHES_AS_A_STAGE / simulator.grid.n_branches, 3), 12)
        self._cascades = 0
        self._loads = simulator.bases.random_loads
        self._evidence: list[Evidence] = []
        self._uniforms: list[FloatArray] = []
        self.sizes: list[tuple[float, float]] = []
        self.weight: list[float] = []
        self.round: list[int] = []
        self._rounds = 0

    def evidence(self, kept: BoolArray) -> Evidence:
        self._evidence = [merged(self._evidence)]
        return renumbered(self._evidence[0], kept)

    def loads(self, kept: BoolArray) -> SeenLoads | None:
        if not self._loads:
            return None
        return SeenLoads(np.vstack(self._uniforms)[kept], self._loads.region_mw)

    def follow_suspects(self, mixture: Mixture, stages: float, worth: float) -> None:
        """Follow the screen's suspects. Together they count as a sample of `worth` cascades."""
        for suspect in suspects(self._simulator):
            if stages > 0:
                stages -= self._follow_suspect(suspect, mixture, worth)
        self._end_round()

    def sample(self, mixture: Mixture, stages: float) -> None:
        in_a_year = self._simulator.in_a_year
        hour_keys = streams.cascade_keys(_SEED + 1 + self._cascades, np.arange(_POOLED_HOURS))
        while stages > 0:
            if self._lockstep:
                stages -= self._follow_batch(self._lockstep, mixture) / self._stages_as_one
            elif in_a_year and (self._cascades + 1) % _ONE_IN:
                stages -= self._follow(mixture, int(self._random.choice(hour_keys)))
            else:
                stages -= self._follow(mixture)
                stages -= _BASE_AS_STAGES * (3 if in_a_year else 1)
        self._end_round()

    def _end_round(self) -> None:
        self.round += [self._rounds] * (len(self.weight) - len(self.round))
        self._rounds += 1

    def _next_keys(self, count: int) -> streams.Keys:
        self._cascades += count
        return streams.cascade_keys(_SEED, np.arange(self._cascades - count, self._cascades))

    def _follow_batch(self, lockstep: Lockstep, mixture: Mixture) -> int:
        """This and the next two give the stages that they took."""
        keys = self._next_keys(_BATCH)
        seen: list[Evidence] = []
        ratios = LikelihoodRatios(mixture, keys, lambda *made: seen.append(evidence_of(*made)))
        arrays, proven = lockstep.cascades(keys, ratios)
        kept = proven & (arrays.shed_mw > 0)
        self._evidence.append(renumbered(merged(seen), kept, len(self.weight)))
        self.sizes += [(shed_mw, 0.0) for shed_mw in arrays.shed_mw[kept].tolist()]
        self.weight += arrays.weight[kept].tolist()
        if self._loads:
            self._uniforms.append(self._loads.uniforms(ratios.loads)[kept])
        return int(arrays.stages.sum()) + _BATCH

    def _follow(self, mixture: Mixture, hour_key: int | None = None) -> int:
        """A year's bases take most of the time, and an `hour_key` spares them.

        The hour is then one of a few and nothing is out, which teaches nothing about outages but
        finds the base in the cache.
        """
        key = int(self._next_keys(1)[0])
        ratio = LikelihoodRatio(mixture, key)
        chooser = RandomChooser(key, ratio)

        def choose(choice: Choice, stage: int) -> int:
            if hour_key is not None and choice.subject and choice.subject.kind == "hour":
                return RandomChooser(hour_key, ratio)(choice, stage)
            return chooser(choice, stage)

        return self._simulate(
            ratio.loads, choose, lambda: ratio.weight, none_out=hour_key is not None
        )

    def _follow_suspect(self, suspect: Suspect, mixture: Mixture, worth: float) -> int:
        key = int(self._next_keys(1)[0])
        ratio = LikelihoodRatio(mixture, key)
        chooser = RandomChooser(key, ratio)
        given = {"hour": suspect.hour, "event": suspect.mode}
        weight = worth * suspect.share

        def choose(choice: Choice, stage: int) -> int:
            nonlocal weight
            kind = choice.subject.kind if choice.subject else ""
            outcome = given.get(kind)
            if (
                choice.subject
                and kind == "branch"
                and stage == 1
                and suspect.branch in choice.subject.items
            ):
                outcome = choice.subject.items.tolist().index(suspect.branch)
            if outcome is None:
                return chooser(choice, stage)
            if kind != "hour":
                weight *= choice.probability[outcome]
            return outcome

        return self._simulate(ratio.loads, choose, lambda: weight * ratio.weight, none_out=True)

    def _simulate(
        self, loads: streams.Loads, choose: Chooser, weight: Callable[[], float], *, none_out: bool
    ) -> int:
        trail: list[_Made] = []

        def noting(choice: Choice, stage: int) -> int:
            if none_out and choice.subject and choice.subject.kind == "out":
                return len(choice.probability) - 1
            trail.append(_Made(choice, stage, choose(choice, stage)))
            return trail[-1].outcome

        cascade = self._simulator.cascade(noting, loads)
        # On a secure grid, shed is no mixture to the large blackouts: a shortage or a lost feeder
        # sheds much, and leads nowhere. The flow that overloads interrupt is a second size.
        overloads = [trip for trip in cascade.later_trips if trip.cause != "hidden"]
        interrupted_mw = sum(abs(trip.flow_mw) for trip in overloads) * self._simulator.in_a_year
        if cascade.shed_mw or interrupted_mw:
            number = np.array([len(self.weight)])
            self._evidence += [
                evidence_of(number, choice, stage, np.array([outcome]))
                for choice, stage, outcome in trail
            ]
            self.sizes.append((cascade.shed_mw, interrupted_mw))
            self.weight.append(weight())
            if self._loads:
                self._uniforms.append(self._loads.uniforms(loads))
        return len(cascade.stages)
