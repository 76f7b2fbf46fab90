"""Sampling cascades, alone or in batches that move together down the tree of their choices."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gridcascade.engine.compiled import served
from gridcascade.engine.simulator import Simulator
from gridcascade.randomness import streams
from gridcascade.randomness.choices import Choice
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.sampling.columns import Batch, Drawn, Sample, joined
from gridcascade.sampling.lockstep import lockstep_for
from gridcascade.sampling.mixture import LikelihoodRatio, LikelihoodRatios, Mixture
from gridcascade.support.arrays import IntArray

MAX_FORKS = 30_000
"""The tree is dropped when it outgrows this, plus ten per branch; five times that if enumerated."""
_WALK_ALONE = 12
"""Fewer cascades than this are quicker to move one by one."""


class _Fork:
    """A choice that some cascade has met, and where its outcomes are known to lead."""

    __slots__ = ("choice", "onward", "stream")

    def __init__(self, stream: int, choice: Choice) -> None:
        self.stream, self.choice = stream, choice
        self.onward: dict[int, _Fork | Sample] = {}


class Sampler:
    def __init__(self, simulator: Simulator, seed: int, mixture: Mixture | None = None) -> None:
        """With a `mixture`, it samples by importance."""
        self.simulator = simulator
        self._seed = seed
        self._mixture = mixture
        self._root: dict[int, _Fork | Sample] = {}
        self._forks = 0
        is_enumerated = mixture and mixture.needs_path
        self._room = (MAX_FORKS + 10 * simulator.grid.n_branches) * (5 if is_enumerated else 1)
        # With more starts than it has room for, the tree would only fill and be dropped.
        self._keeps_tree = simulator.shares_states and simulator.yearly_starts <= self._room

    def one(self, cascade: int) -> Sample:
        """The plain path."""
        return self._simulate(self._key(cascade))[0]

    def _key(self, cascade: int) -> int:
        return int(streams.cascade_keys(self._seed, np.array([cascade]))[0])

    def loads(self, cascade: int) -> streams.Loads:
        """Those that the cascade with this number meets."""
        key = self._key(cascade)
        return LikelihoodRatio(self._mixture, key).loads if self._mixture else key

    def retrace(self, sample: Sample, cascade: int) -> list[OperatingPoint]:
        """As `Simulator.retrace`, for the cascade with this number."""
        return self.simulator.retrace(sample.cascade, self.loads(cascade))

    def _simulate(self, key: int) -> tuple[Sample, RandomChooser]:
        ratio = None if self._mixture is None else LikelihoodRatio(self._mixture, key)
        chooser = RandomChooser(key, ratio)
        cascade = self.simulator.cascade(chooser, ratio.loads if ratio else key)
        return Sample(cascade, ratio.weight if ratio else 1.0), chooser

    def drawn(self, start: int, stop: int) -> Drawn:
        """The cascades from `start` up to `stop`, by the quickest way that the model allows."""
        lockstep = self._lockstep
        if lockstep is None:
            return self.many(start, stop).as_arrays()
        keys = streams.cascade_keys(self._seed, np.arange(start, stop))
        batches = [keys[at : at + lockstep.size] for at in range(0, len(keys), lockstep.size)]
        mixture = self._mixture
        parts = [
            lockstep.cascades(batch, LikelihoodRatios(mixture, batch) if mixture else None)
            for batch in batches
        ]
        again = np.flatnonzero(~np.concatenate([stand for _, stand in parts]))
        redone = self.numbered(start + again).as_arrays()
        which = np.arange(len(keys))
        which[again] = len(keys) + redone.which
        return Drawn(joined([*(arrays for arrays, _ in parts), redone.arrays]), which, [])

    @cached_property
    def _lockstep(self) -> Any:
        """What takes cascades in batches, if anything can."""
        if self._mixture is None and served.pays(self.simulator):
            from gridcascade.sampling.compiled import CompiledSampler  # It loads the compiler.

            return CompiledSampler(self.simulator)
        return lockstep_for(self.simulator, weighted=self._mixture is not None)

    def many(self, start: int, stop: int) -> Batch:
        """The cascades from `start` up to `stop`."""
        return self.numbered(np.arange(start, stop))

    def numbered(self, cascades: IntArray) -> Batch:
        """Those that choose alike are simulated once."""
        keys = streams.cascade_keys(self._seed, cascades)
        which = np.arange(len(keys))
        if not self._keeps_tree:
            return Batch([self._simulate(key)[0] for key in keys.tolist()], which)
        samples: list[Sample] = []
        places: dict[int, int] = {}

        def place(sample: Sample) -> int:
            if places.setdefault(id(sample), len(samples)) == len(samples):
                samples.append(sample)
            return places[id(sample)]

        # Depth first, so that the states on the way to a new outcome are still in the cache.
        groups = [(self._root, 0, 0, which.copy())]
        while groups:
            onward, outcome, depth, members = groups.pop()
            if len(members) < _WALK_ALONE:
                for member, key in zip(members.tolist(), keys[members].tolist(), strict=True):
                    which[member] = place(self._walk(onward, outcome, depth, key))
                continue
            node = onward.get(outcome) or self._grow(onward, outcome, depth, int(keys[members[0]]))
            if isinstance(node, Sample):
                which[members] = place(node)
                continue
            uniform = streams.uniform(keys[members], node.stream)
            outcomes = node.choice.cumulative.searchsorted(uniform, "right")
            for taken, alike in _by_outcome(members, outcomes):
                groups.append((node.onward, taken, depth + 1, alike))
        return Batch(samples, which)

    def _walk(
        self, onward: dict[int, _Fork | Sample], outcome: int, depth: int, key: int
    ) -> Sample:
        while True:
            node = onward.get(outcome) or self._grow(onward, outcome, depth, key)
            if isinstance(node, Sample):
                return node
            onward, depth = node.onward, depth + 1
            outcome = node.choice.outcome(streams.uniform(key, node.stream))

    def _grow(
        self, onward: dict[int, _Fork | Sample], outcome: int, depth: int, key: int
    ) -> _Fork | Sample:
        """Simulate a cascade that leaves the known tree at `depth`, and add its further way."""
        sample, chooser = self._simulate(key)
        node: _Fork | Sample = sample
        if unserved := sample.cascade.unserved:
            self._forks += len(unserved.buses) // 50
        for stream, choice, taken in reversed(chooser.trail[depth:]):
            fork = _Fork(stream, choice)
            fork.onward[taken] = node
            node = fork
            self._forks += 1 + len(choice.probability) // 50
        if self._forks > self._room:
            self._root, self._forks = {}, 0
        onward[outcome] = node
        return node


def _by_outcome(members: IntArray, outcomes: IntArray) -> list[tuple[int, IntArray]]:
    """Each outcome that was drawn, with the members that drew it."""
    order = outcomes.argsort(kind="stable")
    outcomes = outcomes[order]
    members = members[order]
    changes = np.flatnonzero(outcomes[1:] != outcomes[:-1]) + 1
    edges = [0, *changes.tolist(), len(members)]
    return [(int(outcomes[first]), members[first:last]) for first, last in pairwise(edges)]
