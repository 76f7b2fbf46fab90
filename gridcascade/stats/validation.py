"""The statistics by which a cascade model is validated against a record, beside λ by generation.

They are the distribution of lines per cascade, with its Zipf exponent, and the distance in hops
between the outages of successive generations. Each is a ratio of weighted sums over cascades, so
it holds for importance sampling too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.stats.generations import Generations
from gridcascade.stats.intervals import GROUPS, Bootstrap, Estimate, effective_size, group_sums
from gridcascade.stats.zipf import zipf_exponent
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

LINE_COUNTS = (2, 3, 5, 10)
"""The sizes, in lines, from which the share of cascades is reported."""
_DISTANCES_AT_ONCE = 4_000_000
_NEARBY_HOPS = 6
_FEWEST_ROUNDS = 20
"""Fewer rounds are too few to resample, so their cascades are resampled one by one."""


class Sample(NamedTuple):
    """The cascades of one point: their numbers and their weights."""

    cascade: IntArray
    weight: FloatArray
    round_size: int = 1
    """How many consecutive cascades are resampled together, as one round of an assessment."""

    def ratio(self, top: FloatArray | BoolArray, bottom: FloatArray | BoolArray) -> Estimate | None:
        """Return Σ w · top / Σ w · bottom over the cascades whose `bottom` is not 0, if any."""
        among = (bottom > 0) & (self.weight > 0)
        if not among.any():
            return None
        w = self.weight * among
        rounds = pd.factorize(self.cascade // self.round_size)[0]
        group = (rounds if rounds.max() + 1 >= _FEWEST_ROUNDS else np.arange(len(w))) % GROUPS
        sums = group_sums(group, among.astype(float), w, w**2, w * top, w * bottom)
        events = effective_size(w[top > 0].sum(), (w[top > 0] ** 2).sum())
        return Bootstrap(sums).estimate(lambda total: total[3] / total[4], events)

    def share(self, hit: BoolArray, among: BoolArray) -> Estimate | None:
        """Return the share of hits. If there is none, the upper end is by the rule of three."""
        found = self.ratio(hit, among)
        if found and not found.value:
            return replace(found, high=3 / max(found.effective_size, 3.0))
        return found

    def zipf_exponent(self, lines: FloatArray) -> Estimate | None:
        """Return the likeliest s in P(n lines) = n^−s / ζ(s), among the cascades with any."""
        return zipf_exponent(self.ratio(np.log(np.maximum(lines, 1)), lines > 0))

    def line_shares(self, lines: FloatArray) -> dict[int, Estimate | None]:
        """Return the share with n lines out or more, among the cascades with any, by n."""
        return {count: self.share(lines >= count, lines > 0) for count in LINE_COUNTS}


class Hops(NamedTuple):
    """How far apart the outages of successive generations are."""

    mean: Estimate | None
    shares: pd.DataFrame
    """The `share` of the pairs of outages that are so many `hops` apart."""


def hops_of(pairs: pd.DataFrame, round_size: int = 1) -> Hops | None:
    """Summarise the table from `hop_counts`. None if it is empty."""
    pairs = pairs[pairs.weight > 0]
    if pairs.empty:
        return None
    sums = hop_sums(pairs)
    sample = Sample(sums.index.to_numpy(), sums.weight.to_numpy(), round_size)
    by_distance = (pairs.weight * pairs.pairs).groupby(pairs.hops).sum()
    mean = sample.ratio(sums.hops.to_numpy(float), sums.pairs.to_numpy(float))
    if mean and len(by_distance) == 1:  # By the rule of three, so many more might be a hop off.
        unseen = 3 / max(mean.effective_size, 1.0)
        mean = replace(mean, low=max(mean.value - unseen, 1.0), high=mean.value + unseen)
    return Hops(mean, (by_distance / by_distance.sum()).rename("share").reset_index())


def hop_sums(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return each cascade's `weight`, its number of `pairs`, and the sum of their `hops`."""
    by_cascade = pairs.assign(hops=pairs.hops * pairs.pairs).groupby("cascade")
    return by_cascade.agg({"weight": "first", "hops": "sum", "pairs": "sum"})


def hop_counts(outages: pd.DataFrame, network: sparse.csr_array) -> pd.DataFrame:
    """Count each cascade's `pairs` of outages in successive generations, by their `hops`.

    The distance between two lines is the number of buses on the shortest path from one to the
    other in the intact `network`, so it is 1 if they share a bus. `outages` has `cascade`, `stage`,
    `weight`, the bus indices `start` and `end`, and a `code` for the line; −1 is unknown. A pair is
    left out if an end is unknown, if no path joins the two, or if both are the same line.
    """
    outages = outages.sort_values(["cascade", "stage"], kind="stable")
    ends, code = outages[["start", "end"]].to_numpy(), outages.code.to_numpy()
    is_known = (ends >= 0).all(axis=1)
    parts = []
    for parent, child in Generations(outages).pairs():
        usable = is_known[parent] & is_known[child]
        usable &= (code[parent] != code[child]) | (code[parent] < 0)
        parent, child = parent[usable], child[usable]
        hops = 1 + _between_lines(network, ends[parent], ends[child])
        pairs = outages[["cascade", "weight"]].iloc[parent].assign(hops=hops)[np.isfinite(hops)]
        parts.append(pairs.astype({"hops": int}).value_counts(sort=False).reset_index(name="pairs"))
    return pd.concat(parts, ignore_index=True)


def _between_lines(network: sparse.csr_array, first: IntArray, second: IntArray) -> FloatArray:
    """Return, for each row, the fewest branches from an end of one line to an end of the other."""
    distance = np.full(len(first), np.inf)
    batch = max(_DISTANCES_AT_ONCE // network.shape[0], 1)
    # Most pairs are close, and on a large grid a short search is far quicker than a whole one.
    for limit in (_NEARBY_HOPS, np.inf):
        rows = np.flatnonzero(np.isinf(distance)).repeat(2)
        sources, source = np.unique(first[rows[::2]].ravel(), return_inverse=True)
        for start in range(0, len(sources), batch):
            indices = sources[start : start + batch]
            found = csgraph.dijkstra(network, False, indices, unweighted=True, limit=limit)
            here = source // batch == start // batch
            nearest = found[source[here, None] - start, second[rows[here]]].min(axis=1)
            np.minimum.at(distance, rows[here], nearest)
    return distance


def network_of(start: IntArray, end: IntArray, buses: int) -> sparse.csr_array:
    """Return the adjacency matrix of the lines with these end buses."""
    ends = (start.astype(np.int32), end.astype(np.int32))
    return sparse.csr_array((np.ones(len(start)), ends), shape=(buses, buses))
