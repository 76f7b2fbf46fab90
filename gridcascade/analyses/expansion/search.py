"""The best set of projects within a budget, where their gains need not add.

On a small grid every set that the budget allows is simulated. Otherwise a set is taken to gain

    Σ g_i + Σ over its pairs of h_ij,

where g_i is an option's gain alone, and h_ij is what a pair gains beyond g_i + g_j. The best set is
found with every h at 0. Its pairs that save load in the same contingencies are then simulated
together, and the best set is found again, until it holds no such pair that is untried.
"""

from itertools import combinations

import numpy as np

from gridcascade.analyses.mitigation.selector import NEGLIGIBLE, SMALL_GRID_BRANCHES, Selector
from gridcascade.analyses.paired.rounds import PairedRounds
from gridcascade.analyses.paired.variants import AS_IT_IS, Chosen
from gridcascade.stats.metrics import NET_ENERGY, Metric

_MOST_SETS = 300
"""The most sets that are simulated one by one."""
_FINALISTS = 6
"""How many of the best sets are simulated again with more rounds."""
_FINALIST_MULTIPLE = 4
"""The finalists get this multiple of the first sample's rounds."""
_OVERLAP = 0.1
"""A pair is simulated if the load that both save exceeds this share of the smaller gain."""
_SHORTAGE_MATTERS = 0.01
"""An option's gain in shortages may overlap another's once it is this share of the risk."""
_MOST_PAIRS = 12
"""Pairs beyond this number are not simulated. The load that both save is counted only once."""


class ProjectSearch:
    """The objective is that of `rounds`. If that is the energy, the shortages are added to it."""

    def __init__(
        self,
        rounds: PairedRounds,
        seed: int,
        budget: float,
        barred: list[Chosen],
        present_value: float | None = None,
    ) -> None:
        """With the `present_value` of a unit of gain, it seeks the most benefit less cost."""
        self._rounds = rounds
        self._seed = seed
        cost = np.array([option.cost for option in rounds.options])
        self.selector = Selector(cost, budget, self._gain, barred)
        self._simulated: dict[Chosen, float] = {AS_IT_IS: 0.0}
        self._beyond: dict[Chosen, float] = {}
        rounds.extend(rounds.singles, seed, rounds.first_rounds)
        risk = rounds.risk(seed).value
        self.alone = [rounds.gain(single, seed) for single in rounds.singles]
        self._shortage = np.zeros(len(cost))
        if rounds.objective is NET_ENERGY:
            in_states = rounds.state_gains(rounds.singles, seed)
            self._shortage = np.array([gains.shortage.value for gains in in_states])
            self.alone = [rounds.eens_gain(single, seed) for single in rounds.singles]
        self._is_short = abs(self._shortage) > _SHORTAGE_MATTERS * risk
        self._least = np.maximum(NEGLIGIBLE * risk, cost / (present_value or np.inf))
        """By option, the gain below which it is not worth buying."""
        self._simulate(rounds.singles)
        self._by_mode = [rounds.gain_by_mode(single, seed) for single in rounds.singles]

    def _simulate(self, sets: list[Chosen], multiple: int = 1) -> None:
        rounds, seed = self._rounds, self._seed
        rounds.extend(sets, seed, multiple * rounds.first_rounds)
        shortage = {chosen: self._shortage[list(chosen)].sum() for chosen in sets}
        # Two options may relieve the same shortage, so those sets have their states sampled too.
        rivals = [chosen for chosen in sets if self._is_short[list(chosen)].sum() > 1]
        for chosen, gains in zip(rivals, rounds.state_gains(rivals, seed), strict=True):
            shortage[chosen] = gains.shortage.value
        self._simulated |= {s: rounds.gain(s, seed).value + shortage[s] for s in sets}

    def _gain(self, chosen: Chosen) -> float:
        if chosen in self._simulated:
            return self._simulated[chosen]
        beyond = sum(h for pair, h in self._beyond.items() if pair <= chosen)
        return sum(self.alone[option].value for option in chosen) + beyond

    def gain_in(self, metric: Metric, chosen: Chosen) -> float:
        """Return a set's gain in any metric, from what has been simulated for the objective."""
        if metric is self._rounds.objective:
            return self._gain(chosen)
        if chosen in self._simulated:
            return self._rounds.gain(chosen, self._seed, metric).value if chosen else 0.0
        alone = {option: self.gain_in(metric, frozenset([option])) for option in chosen}
        pairs = [pair for pair in self._beyond if pair <= chosen and pair in self._simulated]
        beyond = (self.gain_in(metric, pair) - sum(map(alone.__getitem__, pair)) for pair in pairs)
        return sum(alone.values()) + sum(beyond)

    def best(self, branches: int) -> Chosen:
        """Return the best set for a grid with this many branches."""
        sets = self.selector.all_sets(_MOST_SETS) if branches <= SMALL_GRID_BRANCHES else None
        if sets is None:
            return self._by_pairs()

        def rank(chosen: Chosen) -> tuple[float, float]:
            worth = self._gain(chosen) - self._least[list(chosen)].sum()
            return -worth, self.selector.price(chosen)

        self._simulate(sets)
        finalists = sorted(sets, key=rank)[:_FINALISTS]
        self._simulate(finalists, _FINALIST_MULTIPLE)
        return min([AS_IT_IS, *finalists], key=rank)

    def _overlap(self, pair: Chosen) -> float:
        """Return the gain that the two options make in the same contingencies."""
        one, other = (self._by_mode[option].clip(0) for option in pair)
        return float(np.minimum(one, other).sum() + max(self._shortage[list(pair)].min(), 0.0))

    def _by_pairs(self) -> Chosen:
        gains = np.array([gain.value for gain in self.alone])
        while True:
            chosen = self.selector.knapsack(gains - self._least, self._beyond)
            untried = [
                pair
                for pair in map(frozenset, combinations(sorted(chosen), 2))
                if pair not in self._beyond
                and self._overlap(pair) > _OVERLAP * gains[list(pair)].min()
            ]
            if not untried:
                return chosen
            untried.sort(key=self._overlap, reverse=True)
            self._simulate(untried[: max(_MOST_PAIRS - len(self._beyond), 0)])
            for pair in untried:
                alone = gains[list(pair)].sum()
                self._beyond[pair] = self._simulated.get(pair, alone - self._overlap(pair)) - alone
