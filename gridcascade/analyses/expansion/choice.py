"""The best set of options within a budget, where their gains need not add.

On a small grid every set that the budget allows is tried. Otherwise a set is taken to gain

    Σ g_i + Σ over its pairs of h_ij,

where g_i is an option's gain alone, and h_ij is what a pair gains beyond g_i + g_j. The best set is
found with every h at 0. Its pairs that save load in the same events are then simulated together,
and the best set is found again, until it holds no such pair that is untried.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from scipy import optimize, sparse

from gridcascade.analyses.expansion.paired_years import AS_IT_IS, Chosen, PairedYears
from gridcascade.support.arrays import FloatArray

_MOST_SETS, _SMALL_GRID_BRANCHES = 300, 40
_FINALISTS, _FINAL_ROUNDS = 6, 4
"""So many of the best sets get so many times the rounds."""
_OVERLAP = 0.1
"""Of the smaller gain."""
_MOST_PAIRS = 12
"""Beyond so many, a pair is taken to lose all that both save in the same events."""
_NEGLIGIBLE = 1e-4
"""A gain below this share of the risk is not worth any money."""


class Choice:
    def __init__(self, years: PairedYears, seed: int, field: str, barred: list[Chosen]) -> None:
        """The risk is that `field` of a `Year`. No set holds a `barred` option or pair."""
        self._barred = barred
        self._years = years
        self._at = seed, field
        self._cost = np.array([option.cost for option in years.options])
        singles = [frozenset([at]) for at in range(len(self._cost))]
        self._tried: dict[Chosen, float] = {AS_IT_IS: 0.0}
        self._try(singles)
        self.alone = [years.gain(single, *self._at) for single in singles]
        self._by_mode = [years.gain_by_mode(single, *self._at) for single in singles]
        self.risk = years.risk(*self._at).value
        self._beyond: dict[Chosen, float] = {}

    def _try(self, sets: list[Chosen], times: int = 1) -> None:
        years = self._years
        years.sample(sets, self._at[0], times * years.first_rounds)
        self._tried |= {chosen: years.gain(chosen, *self._at).value for chosen in sets}

    def _price(self, chosen: Chosen) -> float:
        return float(self._cost[list(chosen)].sum())

    def gain(self, chosen: Chosen) -> float:
        if chosen in self._tried:
            return self._tried[chosen]
        beyond = sum(h for pair, h in self._beyond.items() if pair <= chosen)
        return sum(self.alone[at].value for at in chosen) + beyond

    def best(self, budget: float, branches: int) -> Chosen:
        budget *= 1 + 1e-12
        sets = list(islice(self._affordable(AS_IT_IS, 0, budget), _MOST_SETS + 1))
        if len(sets) > _MOST_SETS or branches > _SMALL_GRID_BRANCHES:
            return self._by_pairs(budget)
        self._try(sets)
        finalists = sorted(sets, key=lambda s: (-self._worth(s), self._price(s)))[:_FINALISTS]
        self._try(finalists, _FINAL_ROUNDS)
        return max([AS_IT_IS, *finalists], key=lambda s: (self._worth(s), -self._price(s)))

    def _worth(self, chosen: Chosen) -> float:
        return self.gain(chosen) - _NEGLIGIBLE * self.risk * len(chosen)

    def _affordable(self, chosen: Chosen, first: int, budget: float) -> Iterator[Chosen]:
        for at in range(first, len(self._cost)):
            larger = chosen | {at}
            if self._price(larger) <= budget and not any(b <= larger for b in self._barred):
                yield larger
                yield from self._affordable(larger, at + 1, budget)

    def _shared(self, pair: Chosen) -> float:
        one, other = (self._by_mode[at].clip(0) for at in pair)
        return float(np.minimum(one, other).sum())

    def _by_pairs(self, budget: float) -> Chosen:
        gains = np.array([gain.value for gain in self.alone])
        worth = gains - _NEGLIGIBLE * self.risk
        while True:
            chosen = _packed(worth, self._beyond, self._barred, self._cost, budget)
            untried = [
                pair
                for pair in map(frozenset, combinations(sorted(chosen), 2))
                if pair not in self._beyond
                and self._shared(pair) > _OVERLAP * gains[list(pair)].min()
            ]
            if not untried:
                return chosen
            untried.sort(key=self._shared, reverse=True)
            self._try(untried[: max(_MOST_PAIRS - len(self._beyond), 0)])
            for pair in untried:
                alone = gains[list(pair)].sum()
                self._beyond[pair] = self._tried.get(pair, alone - self._shared(pair)) - alone

    def in_order(self, chosen: Chosen) -> Iterator[tuple[int, float]]:
        """The most gain per cost first, each with what it adds to those before it."""
        bought = AS_IT_IS
        while bought != chosen:
            added = {at: self.gain(bought | {at}) - self.gain(bought) for at in chosen - bought}
            at = max(sorted(added), key=lambda at: added[at] / max(self._cost[at], 1e-300))
            yield at, added[at]
            bought |= {at}


def _packed(
    gains: FloatArray,
    beyond: dict[Chosen, float],
    barred: list[Chosen],
    cost: FloatArray,
    budget: float,
) -> Chosen:
    """The quadratic knapsack. A pair's y is x_i · x_j, by 0 ≤ x_i + x_j − 2 y ≤ 1."""
    if not (gains > 0).any():
        return AS_IT_IS
    count = len(gains)
    both = sparse.lil_array((len(beyond) + 1, count + len(beyond)))
    both[-1, :count] = cost / max(budget, 1e-300)
    for row, pair in enumerate(beyond):
        both[row, [*pair, count + row]] = [1, 1, -2]
    constraints = [optimize.LinearConstraint(both.tocsr().minimum(2), 0, 1)]
    for together in barred:
        members = np.isin(np.arange(both.shape[1]), list(together))
        constraints.append(optimize.LinearConstraint(members, 0, len(together) - 1))
    found = optimize.milp(
        -np.append(gains, list(beyond.values())) / gains.max(),
        integrality=1,
        bounds=optimize.Bounds(0, np.append(cost <= budget, np.ones(len(beyond)))),
        constraints=constraints,
        options={"mip_rel_gap": 1e-9},
    )
    chosen = sorted(np.flatnonzero(found.x[:count] > 0.5).tolist(), key=lambda at: -gains[at])
    while cost[chosen].sum() > budget:  # The solver's tolerance can overspend.
        chosen.pop()
    return frozenset(chosen)
