"""The mixture of `Odds` that is nearest, in cross-entropy, to a weighted sample of cascades.

Every choice is a set of items with true probabilities p, of which one is taken, or none. A
component with factors m takes an item with probability p m / Z, where Z = p(none) + Σ p m. EM takes
turns:

    each cascade is shared among the components, in proportion to α_c Π m(taken) / Z;
    each m becomes (times taken + a p m₀) / (Σ p / Z + a p),

over the component's weighted cascades. The prior is worth a further offers of the item. It draws
the factor of one that is seldom offered towards m₀, which is that of its whole kind.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.chance.choices import Choice
from gridcascade.chance.odds import ENDING, Odds, each_alone, kind_of

COMPONENTS = 16
_PRIOR = 0.25
"""In times taken, for a whole kind."""
_PRIOR_OFFERS = {"branch": 1.5, "event": 3.0, "start": 8.0, "hour": 12.0, "out": 150.0}
"""a. It is largest where a cascade takes many items that have nothing to do with its size."""
_STEPS = 12
_FACTORS = 0.02, 1e7


class Made(NamedTuple):
    """A choice, with its true probabilities, as one cascade made it."""

    choice: Choice
    stage: int
    outcome: int


class _Offers(NamedTuple):
    """The items of one kind that the cascades were offered, flat. A `group` is one choice."""

    item: IntArray
    probability: FloatArray
    taken: BoolArray
    group: IntArray
    cascade: IntArray
    """By group."""


def fit_odds(trails: Sequence[list[Made]], weight: FloatArray, random: np.random.Generator) -> Odds:
    """`weight` counts as that many cascades."""
    kinds = {
        kind: _Kind(offers, len(trails), _PRIOR_OFFERS[kind])
        for kind, offers in _offers(trails).items()
    }
    # Each component starts from one cascade, with a little of all the others.
    belief = np.full((len(trails), COMPONENTS), 1.0 / weight.sum())
    founders = random.choice(len(trails), COMPONENTS, p=weight / weight.sum())
    belief[founders, range(COMPONENTS)] = 2.0 / weight[founders]
    shares = np.full(COMPONENTS, 1 / COMPONENTS)
    for _ in range(_STEPS):
        log_belief = np.tile(np.log(shares), (len(trails), 1))
        for kind in kinds.values():
            log_belief += kind.refit(belief * weight[:, None])
        belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
        belief /= belief.sum(axis=1, keepdims=True)
        shares = (weight @ belief + 1) / (weight.sum() + COMPONENTS)
    odds = Odds(shares, {name: kind.factor.T.copy() for name, kind in kinds.items()})
    odds.factors[ENDING] = _ending_factors(trails, belief * weight[:, None], odds)
    return odds


def _ending_factors(trails: Sequence[list[Made]], weight: FloatArray, odds: Odds) -> FloatArray:
    """By stage: the odds with which a component's cascades end there, over those it gives them."""
    stages = 2 + max((made.stage for trail in trails for made in trail), default=0)
    ended, went_on, expected = np.zeros((3, stages, COMPONENTS))
    for trail, own in zip(trails, weight, strict=True):
        for choice, stage, outcome in trail:
            subject = choice.subject
            if stage and subject and subject.in_turn and subject.may_end:
                (ended if outcome == len(subject.items) else went_on)[stage] += own
                expected[stage] += own * odds.chances(choice, stage)[:, -1]
    seen = (ended + _PRIOR) / (went_on + _PRIOR)
    given = (expected + _PRIOR) / (ended + went_on - expected + _PRIOR)
    return np.asarray((seen / given).T.clip(_FACTORS[0], 1.0))


class _Kind:
    def __init__(self, offers: _Offers, cascades: int, prior_offers: float) -> None:
        items = int(offers.item.max()) + 2
        groups = len(offers.cascade)
        self._cascade = offers.cascade
        times_offered = np.maximum(np.bincount(offers.item, minlength=items), 1)
        mean = np.bincount(offers.item, offers.probability, items) / times_offered
        self._prior = prior_offers * np.maximum(mean, 1e-300)[:, None]
        self._offered = sparse.csr_array(
            (offers.probability, (offers.group, offers.item)), (groups, items)
        )
        self._none = (1 - self._offered.sum(axis=1)).clip(min=0)[:, None]
        takers = offers.cascade[offers.group[offers.taken]]
        self._taken = sparse.csr_array(
            (np.ones(len(takers)), (takers, offers.item[offers.taken])), (cascades, items)
        )
        self._whose = sparse.csr_array(
            (np.ones(groups), (offers.cascade, range(groups))), (cascades, groups)
        )
        self.factor: FloatArray = np.ones((items, COMPONENTS))
        self._total = self._none + self._offered @ self.factor

    def refit(self, weight: FloatArray) -> FloatArray:
        """From weights by cascade and component. Gives log-likelihoods, less the true ones."""
        taken = self._taken.T @ weight
        expected = self._offered.T @ (weight[self._cascade] / self._total)
        usual = (taken.sum(axis=0) + _PRIOR) / (expected.sum(axis=0) + _PRIOR)
        self.factor = ((taken + self._prior * usual) / (expected + self._prior)).clip(*_FACTORS)
        self._total = self._none + self._offered @ self.factor
        return np.asarray(self._taken @ np.log(self.factor) - self._whose @ np.log(self._total))


def _offers(trails: Sequence[list[Made]]) -> dict[str, _Offers]:
    """Independent events are each a choice of their own, up to the one that happened."""
    parts: dict[str, list[_Offers]] = {}
    groups: dict[str, int] = {}
    for cascade, trail in enumerate(trails):
        for choice, stage, outcome in trail:
            if choice.subject is None:
                continue
            kind = kind_of(choice.subject, stage)
            items = choice.subject.items
            if choice.subject.in_turn:
                items = items[: outcome + 1]
                probability = each_alone(choice)[: outcome + 1]
                group = np.arange(len(items))
            else:
                if kind == "hour":  # Many hours share an item.
                    outcome = items[outcome]
                    probability = np.bincount(items, choice.probability).astype(float)
                    items = np.arange(len(probability))
                else:
                    probability = choice.probability[: len(items)]
                group = np.zeros(len(items), dtype=int)
            count = int(group[-1]) + 1
            taken = np.arange(len(items)) == outcome
            first = groups.get(kind, 0)
            offers = _Offers(items, probability, taken, first + group, np.full(count, cascade))
            parts.setdefault(kind, []).append(offers)
            groups[kind] = first + count
    return {
        kind: _Offers(*map(np.concatenate, zip(*part, strict=True))) for kind, part in parts.items()
    }
