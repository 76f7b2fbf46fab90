"""Importance sampling from a mixture of proposals, and how a cascade's weight is computed.

With the model's probability p, the proposals' components q_c and their shares α_c, a cascade x has
the likelihood ratio

    weight(x) = p(x) / Σ_c α_c q_c(x),

so the mean of weight · f is an unbiased estimate of E f. The first component is p itself, so no
weight exceeds 1 / α_0: the mixture is defensive (Hesterberg, 1995), and a poor proposal costs
little.

No cascade keeps to one component. Each choice is made with Σ_c b_c q_c(outcome), where b_c is the
posterior of component c given the loads and outcomes so far. The product over choices is then the
mixture's probability, and cascades that are alike have the same weight.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gridcascade.randomness import streams
from gridcascade.randomness.choices import Choice, Outcomes
from gridcascade.sampling.proposals import loads
from gridcascade.support.arrays import FloatArray, IntArray, row_sums


class Proposal(Protocol):
    def chances(self, choice: Choice, stage: int, path: Outcomes) -> FloatArray:
        """q, by component and outcome. `path` holds the cascade's outcomes so far."""


class DrawnLoads(NamedTuple):
    uniforms: FloatArray
    """By cascade and region."""
    posterior: FloatArray
    """By component and cascade."""
    weight: FloatArray


class Mixture(NamedTuple):
    proposals: tuple[Proposal, ...]
    shares: FloatArray
    """α, for the components of all the proposals in turn."""
    load_slopes: FloatArray | None = None
    """By component and region, if random loads are reweighted too."""
    needs_path: bool = False
    """Whether a proposal reads it, so that cascades cannot be drawn in lockstep."""

    def components(self, choice: Choice, stage: int, path: Outcomes = ()) -> FloatArray:
        parts = [proposal.chances(choice, stage, path) for proposal in self.proposals]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def draw_loads(self, keys: streams.Keys) -> DrawnLoads | None:
        slope = self.load_slopes
        if slope is None:
            return None
        which = streams.uniform(keys, streams.LOAD_COMPONENT)
        component = Choice.of(self.shares).cumulative.searchsorted(which, "right")
        plain = streams.load_uniforms(keys[:, None], slope.shape[1])
        uniforms = loads.tilted(plain, slope[component])
        joint = self.shares[:, None] * np.exp(loads.log_density(uniforms, slope))
        mixed = row_sums(joint.T)[:, 0]
        return DrawnLoads(uniforms, joint / mixed, 1 / mixed)


class LikelihoodRatio:
    """One cascade's `weight`, which grows by a factor p / q with each of its choices."""

    def __init__(self, mixture: Mixture, key: int) -> None:
        self._mixture = mixture
        self._path: Outcomes = (0,)
        self._posterior = mixture.shares
        self.weight = 1.0
        self.loads: streams.Loads = key
        if drawn := mixture.draw_loads(np.array([key], dtype=np.uint64)):
            self.loads = drawn.uniforms[0]
            self._posterior = drawn.posterior[:, 0]
            self.weight = float(drawn.weight[0])

    def propose(self, choice: Choice, stage: int) -> Choice:
        self._true = choice.probability
        self._components = self._mixture.components(choice, stage, self._path)
        self._mixed = self._posterior @ self._components
        return Choice.of(self._mixed)

    def accept(self, outcome: int) -> None:
        mixed = self._mixed[outcome]
        self.weight *= float(self._true[outcome] / mixed)
        self._posterior = self._posterior * self._components[:, outcome] / mixed
        self._path += (outcome,)


Witness = Callable[[IntArray, Choice, int, IntArray], None]
"""Is told the cascades, the choice, the stage and their outcomes."""


class LikelihoodRatios:
    """The same for a batch in lockstep."""

    def __init__(
        self, mixture: Mixture, keys: streams.Keys, witness: Witness | None = None
    ) -> None:
        self._mixture = mixture
        self._witness = witness
        self._posterior = np.tile(mixture.shares[:, None], len(keys))
        self.weight = np.ones(len(keys))
        self.loads: FloatArray | streams.Keys = keys[:, None]
        if drawn := mixture.draw_loads(keys):
            self.loads, self._posterior, self.weight = drawn

    def propose(self, cascades: IntArray, choice: Choice, stage: int) -> Choice:
        self._asked = cascades, choice, stage
        self._components = self._mixture.components(choice, stage)
        self._mixed = (self._posterior[:, cascades, None] * self._components).sum(axis=0)
        return Choice.of(self._mixed)

    def accept(self, outcome: IntArray) -> None:
        cascades, choice, stage = self._asked
        rows = np.arange(len(cascades))
        mixed = self._mixed[rows, outcome]
        self.weight[cascades] *= choice.probability[rows, outcome] / mixed
        self._posterior[:, cascades] *= self._components[:, rows, outcome] / mixed
        if self._witness:
            self._witness(cascades, choice, stage, outcome)
