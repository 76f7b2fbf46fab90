"""Making choices by a mixture of proposals, for one cascade or for many at once.

No cascade keeps to one component. Each choice is made with Σ_c b_c q_c(outcome), where the belief
b_c is the posterior of component c given the loads and outcomes so far. The product over choices is
then the mixture's probability, and cascades that are alike have the same weight.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.explorer import Outcomes
from gridcascade.randomness import load_tilt, streams
from gridcascade.randomness.choices import Choice
from gridcascade.randomness.evidence import Evidence, evidence_of
from gridcascade.randomness.odds import LOADS, Odds
from gridcascade.support.arrays import FloatArray, IntArray, row_sums

TILTS = np.array([0.0, 0.3, 0.6, 0.3])
"""The least probability that each of the first components gives to something tripping.

They are the model itself, a mild tilt, a strong one, and the guide where it knows nothing.
"""


class TiltedLoads(NamedTuple):
    uniforms: FloatArray
    """By cascade and region."""
    belief: FloatArray
    """By component and cascade."""
    weight: FloatArray


class Guide(NamedTuple):
    chances: dict[Outcomes, FloatArray]
    """The probability with which to take each outcome, at the forks that the enumeration met."""
    shares: FloatArray
    odds: Odds | None = None
    """Further components, whose shares come last."""

    def components(self, choice: Choice, stage: int) -> FloatArray:
        """q, by component and outcome."""
        tilted = choice.leanings() if choice.leanings else _tilted(choice.probability)
        if self.odds is None:
            return tilted
        return np.concatenate([tilted, self.odds.chances(choice, stage)])

    def draw_loads(self, keys: streams.Keys) -> TiltedLoads | None:
        """None if it has learnt nothing of them."""
        if self.odds is None or LOADS not in self.odds.factors:
            return None
        slope = np.pad(self.odds.factors[LOADS], ((len(TILTS), 0), (0, 0)))
        which = streams.uniform(keys, streams.LOAD_COMPONENT)
        component = Choice.of(self.shares).cumulative.searchsorted(which, "right")
        plain = streams.load_uniforms(keys[:, None], slope.shape[1])
        uniforms = load_tilt.tilted(plain, slope[component])
        joint = self.shares[:, None] * np.exp(load_tilt.log_density(uniforms, slope))
        mixed = row_sums(joint.T)[:, 0]
        return TiltedLoads(uniforms, joint / mixed, 1 / mixed)


def _tilted(true: FloatArray) -> FloatArray:
    """q_c = (1 − boost_c) · p + boost_c · p(· | something trips).

    The boost is just what lifts the chance of a trip to the component's least.
    """
    something = row_sums(true[..., :-1])
    lacking = np.maximum(np.subtract.outer(TILTS, something), 0) * (something > 0)
    boost = lacking / np.maximum(1 - something, 1e-300)
    components = true * (1 - boost)
    components[..., :-1] += boost * (true[..., :-1] / np.maximum(something, 5e-324))
    return np.asarray(components)


class Tilt:
    """One cascade's way through the mixture."""

    def __init__(self, guide: Guide, key: int) -> None:
        self._guide = guide
        self._path: Outcomes = (0,)
        self._belief = guide.shares
        self.weight = 1.0
        self.loads: streams.Loads = key
        if drawn := guide.draw_loads(np.array([key], dtype=np.uint64)):
            self.loads = drawn.uniforms[0]
            self._belief = drawn.belief[:, 0]
            self.weight = float(drawn.weight[0])

    def propose(self, choice: Choice, stage: int) -> Choice:
        self._true = choice.probability
        self._components = self._guide.components(choice, stage)
        if (guided := self._guide.chances.get(self._path)) is not None:
            self._components[len(TILTS) - 1] = guided
        self._mixed = self._belief @ self._components
        return Choice.of(self._mixed)

    def accept(self, outcome: int) -> None:
        mixed = self._mixed[outcome]
        self.weight *= float(self._true[outcome] / mixed)
        self._belief = self._belief * self._components[:, outcome] / mixed
        self._path += (outcome,)


class ManyTilts:
    """The same for a batch, and a guide that has no `chances`."""

    def __init__(self, guide: Guide, keys: streams.Keys, *, keep_evidence: bool = False) -> None:
        self._guide = guide
        self._keep_evidence = keep_evidence
        self._belief = np.tile(guide.shares[:, None], len(keys))
        self.weight = np.ones(len(keys))
        self.loads: FloatArray | streams.Keys = keys[:, None]
        if drawn := guide.draw_loads(keys):
            self.loads, self._belief, self.weight = drawn
        self.evidence: list[Evidence] = []

    def propose(self, cascades: IntArray, choice: Choice, stage: int) -> Choice:
        self._asked = cascades, choice, stage
        self._components = self._guide.components(choice, stage)
        self._mixed = (self._belief[:, cascades, None] * self._components).sum(axis=0)
        return Choice.of(self._mixed)

    def accept(self, outcome: IntArray) -> None:
        cascades, choice, stage = self._asked
        rows = np.arange(len(cascades))
        mixed = self._mixed[rows, outcome]
        self.weight[cascades] *= choice.probability[rows, outcome] / mixed
        self._belief[:, cascades] *= self._components[:, rows, outcome] / mixed
        if self._keep_evidence:
            self.evidence.append(evidence_of(cascades, choice, stage, outcome))
