"""Which outage leads to which: each is blamed in equal shares on the generation before."""

from typing import NamedTuple

import pandas as pd

from gridcascade.stats.generations import Generations


class Interactions(NamedTuple):
    nodes: pd.DataFrame
    """`outages`, `started` and `spread`, by branch, in order of `spread`."""
    edges: pd.DataFrame
    """`count` and `probability`, by `branch` and the one that `then` trips."""


def interactions(outages: pd.DataFrame) -> Interactions:
    """Return the graph's tables, from one point's `cascade`, `stage`, `branch` and `weight`."""
    outages = outages.sort_values(["cascade", "stage"], kind="stable")
    branch, weight = outages.branch.to_numpy(), outages.weight.to_numpy()
    generations = Generations(outages)
    blame = weight / generations.size
    columns = {
        "outages": weight,
        "started": weight * generations.is_first,
        "spread": blame * generations.later,
    }
    nodes = pd.DataFrame(columns).groupby(branch).sum().rename_axis("branch")
    nodes = nodes.sort_values("spread", ascending=False, kind="stable")

    parts = [
        pd.Series(blame[parent]).groupby([branch[parent], branch[child]]).sum()
        for parent, child in generations.pairs()
    ]
    edges = pd.concat(parts).groupby(level=[0, 1]).sum().to_frame("count")
    parent_outages = nodes.outages[edges.index.get_level_values(0)].to_numpy()
    edges["probability"] = edges["count"] / parent_outages
    return Interactions(nodes, edges.rename_axis(["branch", "then"]))
