"""`Sampling`: how the cascades of one point are drawn."""

from dataclasses import dataclass
from typing import Protocol

from gridcascade.engine.setup import Setup
from gridcascade.engine.simulator import Simulator
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.sampling.columns import Drawn, Sample
from gridcascade.sampling.importance import mixture_for
from gridcascade.sampling.proposals.odds import Odds
from gridcascade.sampling.sampler import Sampler
from gridcascade.sampling.stratified.design import Design


class AnySampler(Protocol):
    simulator: Simulator

    def drawn(self, start: int, stop: int) -> Drawn: ...
    def one(self, cascade: int) -> Sample: ...
    def retrace(self, sample: Sample, cascade: int) -> list[OperatingPoint]: ...


@dataclass(frozen=True)
class Sampling:
    """All that a process needs to sample one point of a run."""

    setup: Setup
    seed: int
    importance: bool = False
    odds: Odds | None = None
    """What a pilot run has learnt for importance sampling."""
    design: Design | None = None
    """That of an assessment, which is sampled in rounds."""

    @property
    def round_size(self) -> int:
        """Cascades come in multiples of this."""
        return self.design.round_size if self.design else 1

    def sampler(self) -> AnySampler:
        if self.design is None:
            return self.one_by_one()
        from gridcascade.sampling.stratified.sampler import (
            StratifiedSampler,  # It loads the compiler.
        )

        return StratifiedSampler(self.setup.simulator(), self.seed, self.design)

    def one_by_one(self) -> Sampler:
        simulator = self.setup.simulator()
        mixture = mixture_for(simulator, self.odds) if self.importance else None
        return Sampler(simulator, self.seed, mixture)
