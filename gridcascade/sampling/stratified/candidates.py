"""Candidate cascades from a base case: screened by the compiled loop, or simulated in full."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridcascade.engine.compiled.served import is_exact, misoperation_chances
from gridcascade.engine.compiled.stages import NEEDS_LP, Orders
from gridcascade.engine.compiled.timed import CompiledTimed, losses_of
from gridcascade.engine.restoration.timeline import Restoration, Timeline
from gridcascade.engine.simulator import Simulator
from gridcascade.network.events import Event
from gridcascade.randomness import streams
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.forcing import Forcing
from gridcascade.sampling.columns import Batch, CascadeArrays, Sample, joined
from gridcascade.sampling.compiled import logged_arrays
from gridcascade.sampling.stratified.base_cases import BaseCase
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray, IntArray

_SHED_PER_OVERLOAD = 0.3
"""A guess at the MW shed per MW of lasting overload. Redispatch relieves most without shedding."""
_LEAST_UNVERIFIED_MW = 1.0


class Candidates(NamedTuple):
    """One cascade from each of some strata, with the key of its random streams."""

    stratum: IntArray
    key: streams.Keys

    def only(self, chosen: np.ndarray) -> "Candidates":
        return Candidates(self.stratum[chosen], self.key[chosen])


class Screened(NamedTuple):
    probability: FloatArray
    """The probability of each candidate's stratum, given its contingency."""
    shed_mw: FloatArray
    stages: IntArray
    unverified_mw: FloatArray
    """The part of the shed that is a guess. It is above 0 wherever the compiled loop gave up."""


class CandidateScreener:
    def __init__(self, simulator: Simulator, restore_h: float | None = None) -> None:
        """`restore_h` stands in for the times of restoration, in a model that has none."""
        self._restore_h = restore_h
        assert simulator.settled.failures
        self.simulator = simulator
        self.failures = simulator.settled.failures
        self.strata = Strata(simulator.grid, self.failures, misoperation_chances(simulator))
        self.is_exact = is_exact(simulator)
        """Whether the compiled loop follows all of the model's rules."""
        self._losses = losses_of(self.failures.events)

    @cached_property
    def restoration(self) -> Restoration | None:
        model = self.simulator.model
        if model.switching_h is not None:
            return Restoration(self.simulator, model.switching_h, model.restart_h)
        nominal_h = self._restore_h
        return None if nominal_h is None else Restoration(self.simulator, nominal_h, nominal_h)

    def timeline(self, base: BaseCase, stratum: int, key: int) -> Timeline:
        """Simulate a candidate by the plain stage loop, and return how its load comes back."""
        assert self.restoration
        cascade = self.plain(base, stratum, key).cascade
        points = self.simulator.retrace(cascade, base.key)
        mode = int(self.strata.mode[stratum])
        return self.restoration.timeline(base.situation, mode, cascade, points)

    def compiled_at(self, base: BaseCase) -> CompiledTimed:
        point = self.simulator.intact(Event(hour=base.hour, already_out=base.out), base.key)
        return CompiledTimed(self.simulator, point)

    def _orders(self, candidates: Candidates) -> Orders:
        strata, stratum = self.strata, candidates.stratum
        return Orders(
            strata.mode[stratum], candidates.key, strata.first[stratum], strata.goes_on[stratum]
        )

    def screened(self, compiled: CompiledTimed, candidates: Candidates) -> Screened:
        found = compiled.outcomes(self._losses, self._orders(candidates))
        left_mw = _SHED_PER_OVERLOAD * found.overload_mw * (found.ending == NEEDS_LP)
        unverified_mw = (np.nan_to_num(left_mw) + _LEAST_UNVERIFIED_MW) * (found.ending >= NEEDS_LP)
        shed_mw = np.nan_to_num(found.shed_mw + left_mw)
        return Screened(found.chance, shed_mw, found.stages, unverified_mw)

    def event(self, base: BaseCase, stratum: int) -> Event:
        return self.failures.event(int(self.strata.mode[stratum]), base.hour, base.out)

    def plain(self, base: BaseCase, stratum: int, key: int) -> Sample:
        """Simulate a candidate by the plain stage loop. The weight is its stratum's probability."""
        strata = self.strata
        exposed = strata.exposed_by(strata.mode[stratum])
        forcing = Forcing(
            exposed, int(strata.first[stratum]), goes_on=bool(strata.goes_on[stratum])
        )
        chooser = RandomChooser(key, forcing)
        cascade = self.simulator.cascade(chooser, base.key, self.event(base, stratum))
        return Sample(cascade, forcing.chance)

    def in_full(
        self, base: BaseCase, compiled: CompiledTimed, candidates: Candidates
    ) -> tuple[CascadeArrays, IntArray]:
        """Return the cascades as `plain` would give them, and the row of each candidate."""
        count = len(candidates.stratum)
        parts, again = [], np.arange(count)
        if self.is_exact:
            orders = self._orders(candidates)
            names = [self.failures.events[mode].name for mode in orders.event.tolist()]
            arrays, is_final = logged_arrays(compiled, self._losses, orders, names)
            parts, again = [arrays], np.flatnonzero(~is_final)
        redone = zip(*(column[again].tolist() for column in candidates), strict=True)
        batch = Batch([self.plain(base, *candidate) for candidate in redone], again)
        which = np.arange(count)
        which[again] = count * len(parts) + np.arange(len(again))
        return joined([*parts, batch.as_arrays().arrays]), which
