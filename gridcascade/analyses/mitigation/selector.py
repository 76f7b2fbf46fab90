"""Choosing a set of options within a budget, given the gain of any set.

Each search of `mitigate` supplies `gain(set)` in its own way, and takes from here the methods that
it can afford: trying every set, a knapsack on the gains of single options and pairs, and swaps.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import optimize, sparse

from gridcascade.analyses.paired.variants import AS_IT_IS, Chosen
from gridcascade.stats.intervals import Estimate
from gridcascade.support.arrays import FloatArray

NEGLIGIBLE = 1e-4
"""A gain below this share of the risk is not worth any money."""
SMALL_GRID_BRANCHES = 40
"""On a grid with no more branches, simulation is cheap enough to try every set."""
_NEWCOMERS = 5
"""How many of the best options that the knapsack left out are tried in swaps."""
_WEAKEST = 10
"""How many of the weakest options that it chose are each swapped for such a newcomer."""


@dataclass(frozen=True)
class Selector:
    cost: FloatArray
    """The cost of each option; NaN if it is not for sale."""
    budget: float
    gain: Callable[[Chosen], float]
    barred: Sequence[Chosen] = ()
    """Options, or pairs of options, that no set may hold."""

    def price(self, chosen: Chosen) -> float:
        return float(self.cost[list(chosen)].sum())

    def allows(self, chosen: Chosen) -> bool:
        is_affordable = self.price(chosen) <= self.budget * (1 + 1e-12)
        return is_affordable and not any(barred <= chosen for barred in self.barred)

    def all_sets(self, most: int) -> list[Chosen] | None:
        """Return every allowed set but the empty one, or None if there are more than `most`."""

        def supersets(chosen: Chosen, first: int) -> Iterator[Chosen]:
            for option in range(first, len(self.cost)):
                if self.allows(larger := chosen | {option}):
                    yield larger
                    yield from supersets(larger, option + 1)

        sets = list(islice(supersets(AS_IT_IS, 0), most + 1))
        return sets if len(sets) <= most else None

    def knapsack(self, alone: FloatArray, beyond: Mapping[Chosen, float]) -> Chosen:
        """Return the allowed set that maximises Σ g_i x_i + Σ h_ij x_i x_j.

        g_i is an option's gain `alone`, and h_ij is what a pair gains `beyond` g_i + g_j. The
        product x_i x_j is a binary variable y, with 0 ≤ x_i + x_j − 2 y ≤ 1.
        """
        count = len(alone)
        is_possible = self.cost <= self.budget * (1 + 1e-12)
        is_possible &= (alone > 0) | np.isin(np.arange(count), [i for s in beyond for i in s])
        if not (alone[is_possible] > 0).any():
            return AS_IT_IS
        rows = sparse.lil_array((1 + len(beyond) + len(self.barred), count + len(beyond)))
        rows[0, :count] = np.where(is_possible, self.cost, 0.0) / max(self.budget, 1e-300)
        for row, pair in enumerate(beyond):
            rows[1 + row, [*pair, count + row]] = [1, 1, -2]
        for row, members in enumerate(self.barred, 1 + len(beyond)):
            rows[row, list(members)] = 1
        most = [1] * (1 + len(beyond)) + [len(members) - 1 for members in self.barred]
        found = optimize.milp(
            -np.append(alone, list(beyond.values())) / alone[is_possible].max(),
            integrality=1,
            bounds=optimize.Bounds(0, np.append(is_possible, np.ones(len(beyond)))),
            constraints=optimize.LinearConstraint(rows.tocsr(), 0, most),
            options={"mip_rel_gap": 1e-9, "time_limit": 20},
        )
        chosen = sorted(np.flatnonzero(found.x[:count] > 0.5).tolist(), key=lambda i: -alone[i])
        while not self.allows(frozenset(chosen)):  # The solver's tolerance can overspend.
            chosen.pop()
        return frozenset(chosen)

    def swapped(self, chosen: Chosen, ranked: Sequence[int]) -> Chosen:
        """Improve a set by swapping one option at a time. `ranked` has the best options first."""
        members = [option for option in ranked if option in chosen]
        best = self.gain(chosen)
        left_out = [o for o in ranked if o not in chosen and self.allows(frozenset([o]))]
        for newcomer in left_out[:_NEWCOMERS]:
            for swap in [[*(o for o in members if o != x), newcomer] for x in members[-_WEAKEST:]]:
                if self.allows(frozenset(swap)) and (gain := self.gain(frozenset(swap))) > best:
                    best, members = gain, swap
        return frozenset(members)

    def in_order(self, chosen: Chosen) -> Iterator[tuple[int, float]]:
        """Yield the options by gain per cost, each with the gain that it adds to those before."""
        bought = AS_IT_IS
        while bought != chosen:
            added = {o: self.gain(bought | {o}) - self.gain(bought) for o in chosen - bought}
            option = max(sorted(added), key=lambda o: added[o] / (float(self.cost[o]) or 1e-300))
            yield option, added[option]
            bought |= {option}


def doubt(cheapest: float, budget: float, bought: int, fresh_gain: Estimate) -> str | None:
    """Return the warning that a choice deserves, after its gain is checked on a fresh seed."""
    if cheapest > budget:
        return f"the cheapest candidate costs {cheapest:,.10g}; raise --budget from {budget:,.10g}"
    if not bought:
        return "nothing within the budget lowers the risk in this sample"
    if fresh_gain.high < 0:
        return "on a fresh seed these purchases raise the risk; do not buy them, and extend the run"
    if fresh_gain.low <= 0 or fresh_gain.warning:
        return "on a fresh seed the gain is not statistically significant; extend the run"
    return None
