"""The mixture of `Odds` that is nearest, in cross-entropy, to a weighted sample of cascades.

Every choice is a set of items with true probabilities p, of which one is taken, or none. An
independent event is such a *group* by itself. A component with factors m takes an item with
probability p m / Z, where Z = p(none) + Σ p m. Where nothing tripping would end the cascade, which
has the chance N = Π p(none) / Z, a further factor e makes that rarer. All other outcomes of that
choice then gain by R = 1 / (1 − N + e N). EM takes turns:

    each cascade is shared among the components, in proportion to α_c Π m(taken) / Z · Π R · e(end);
    each m becomes (times taken + a p m₀) / (Σ R p / Z + a p);
    each e becomes times ended / Σ R N,

over the component's weighted cascades. The prior is worth a further offers of the item. It draws
the factor of one that is seldom offered towards m₀, which is that of its whole kind.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.sampling.pilot.evidence import Evidence, Offers
from gridcascade.sampling.proposals import loads as load_proposal
from gridcascade.sampling.proposals.odds import ENDING, LOADS, Odds
from gridcascade.support.arrays import FloatArray, IntArray

_PRIOR = 0.25
"""In times taken, for a whole kind."""
_PRIOR_OFFERS = {"branch": 2.5, "event": 3.0, "start": 8.0, "hour": 12.0, "out": 150.0}
"""a. It is largest where a cascade takes many items that have nothing to do with its size."""
_PRIOR_LOADS = 8.0
"""In cascades whose loads are as usual."""
_NOISE = 4.0
_STEPS = 12
_FACTORS = 0.02, 1e7


class SeenLoads(NamedTuple):
    uniforms: FloatArray
    """By cascade and region."""
    region_mw: FloatArray


def fit_odds(
    evidence: Evidence,
    loads: SeenLoads | None,
    weight: FloatArray,
    components: int,
    random: np.random.Generator,
) -> Odds:
    """`weight` counts as that many cascades."""
    kinds = {
        kind: _Kind(offers, len(weight), components, _PRIOR_OFFERS[kind])
        for kind, offers in evidence.items()
    }
    # Each component starts from one cascade, with a little of all the others.
    belief = np.full((len(weight), components), 1.0 / weight.sum())
    founders = random.choice(len(weight), components, p=weight / weight.sum())
    belief[founders, range(components)] = 2.0 / weight[founders]
    shares = np.full(components, 1 / components)
    for _ in range(_STEPS):
        log_belief = np.tile(np.log(shares), (len(weight), 1))
        for kind in kinds.values():
            log_belief += kind.refit(belief * weight[:, None])
        if loads:
            slope = _load_slopes(loads, belief * weight[:, None])
            log_belief += load_proposal.log_density(loads.uniforms, slope).T
        belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
        belief /= belief.sum(axis=1, keepdims=True)
        shares = (weight @ belief + 1) / (weight.sum() + components)
    factors = {name: kind.factor.T.copy() for name, kind in kinds.items()}
    if "branch" in kinds:
        factors[ENDING] = kinds["branch"].ending.T.copy()
    if loads:
        factors[LOADS] = slope
    return Odds(shares, factors)


def _load_slopes(loads: SeenLoads, weight: FloatArray) -> FloatArray:
    """Those that match each component's mean loads, as far as these stand out from the noise.

    The rise in total demand is kept whole. What a region shows beyond that, x, is shrunk by the
    factor 1 − _NOISE · Var x / x², since a hundred regions' noise would spoil the weights.
    """
    worth = weight.sum(axis=0)[:, None] + _PRIOR_LOADS
    shift = weight.T @ (loads.uniforms - 0.5) / worth
    direction = loads.region_mw / (np.linalg.norm(loads.region_mw) + 1e-300)
    of_total = np.outer(shift @ direction, direction)
    own = shift - of_total
    variance = 1 / (12 * worth)
    own *= np.maximum(1 - _NOISE * variance / (own**2 + 1e-300), 0)
    return load_proposal.slope_for(0.5 + of_total + own)


class _Kind:
    def __init__(self, offers: Offers, cascades: int, components: int, prior_offers: float) -> None:
        items = int(offers.item.max()) + 2
        times_offered = np.maximum(np.bincount(offers.item, minlength=items), 1)
        mean = np.bincount(offers.item, offers.probability, items) / times_offered
        self._prior = prior_offers * np.maximum(mean, 1e-300)[:, None]

        opens_group = offers.opens_choice | offers.independent
        group, self._offered = _groups(offers, items)
        groups = self._offered.shape[0]
        self._none = (1 - self._offered.sum(axis=1)).clip(min=1e-300)[:, None]
        met = opens_group & offers.reached
        self._met = _counts(offers.cascade[met], group[met], (cascades, groups))
        taken = offers.taken
        self._taken = _counts(offers.cascade[taken], offers.item[taken], (cascades, items))

        # The choices at which a cascade could have ended.
        can_end = offers.ending > 0
        exits = offers.only(can_end)
        choice = exits.opens_choice.cumsum() - 1
        count = int(exits.opens_choice.sum())
        self._exit_groups = _counts(choice, group[can_end], (count, groups))
        self._exit_cascade = exits.cascade[exits.opens_choice]
        self._exit_stage = exits.ending[exits.opens_choice]
        self._ended = (np.bincount(choice, exits.taken, count) == 0)[:, None]
        stages = int(self._exit_stage.max(initial=0)) + 2
        self._by_stage = _counts(self._exit_stage, np.arange(count), (stages, count))
        self._by_cascade = _counts(self._exit_cascade, np.arange(count), (cascades, count))

        self.factor: FloatArray = np.ones((items, components))
        self.ending: FloatArray = np.ones((stages, components))
        self._normalise()

    def _normalise(self) -> None:
        self._z = self._none + self._offered @ self.factor
        self._n = np.exp(self._exit_groups @ np.log(self._none / self._z))
        self._r = 1 / (1 - self._n + self.ending[self._exit_stage] * self._n)

    def refit(self, weight: FloatArray) -> FloatArray:
        """From weights by cascade and component. Gives log-likelihoods, less the true ones."""
        at_exit = weight[self._exit_cascade]
        taken = self._taken.T @ weight
        met = self._met.T @ weight + self._exit_groups.T @ (at_exit * (self._r - 1))
        expected = self._offered.T @ (met / self._z)
        usual = (taken.sum(axis=0) + _PRIOR) / (expected.sum(axis=0) + _PRIOR)
        self.factor = ((taken + self._prior * usual) / (expected + self._prior)).clip(*_FACTORS)
        self._normalise()

        ended = self._by_stage @ (at_exit * self._ended)
        would_end = self._by_stage @ (at_exit * self._r * self._n)
        self.ending = ((ended + _PRIOR) / (would_end + _PRIOR)).clip(_FACTORS[0], 1.0)
        self._normalise()

        of_exits = np.log(self._r) + self._ended * np.log(self.ending[self._exit_stage])
        of_items = self._taken @ np.log(self.factor) - self._met @ np.log(self._z)
        return np.asarray(of_items + self._by_cascade @ of_exits)


def _groups(offers: Offers, items: int) -> tuple[IntArray, sparse.csr_array]:
    """Each offer's group, and the probabilities by group and item.

    An independent event is mostly offered with the same probability. Such offers share a group,
    which has the item's number.
    """
    usual = np.zeros(items)
    usual[offers.item] = offers.probability
    shared = offers.independent & np.isclose(offers.probability, usual[offers.item], 1e-9, 0)
    opens_own = (offers.opens_choice | offers.independent) & ~shared
    group = np.where(shared, offers.item, items + opens_own.cumsum() - 1)
    own = sparse.csr_array(
        (offers.probability[~shared], (group[~shared] - items, offers.item[~shared])),
        (int(opens_own.sum()), items),
    )
    return group, sparse.csr_array(sparse.vstack([sparse.diags_array(usual), own]))


def _counts(row: IntArray, column: IntArray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(row)), (row, column)), shape)
