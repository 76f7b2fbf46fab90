"""Which outage leads to which: each is blamed in equal shares on those of the stage before."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_PAIRS_AT_ONCE = 2_000_000


class Interactions(NamedTuple):
    nodes: pd.DataFrame
    """`outages`, `started` and `spread`, by branch, in order of `spread`."""
    edges: pd.DataFrame
    """`count` and `probability`, by `branch` and the one that `then` trips."""


def interactions(outages: pd.DataFrame) -> Interactions:
    """From one point's `cascade`, `stage`, `branch` and `weight`."""
    outages = outages.sort_values(["cascade", "stage"], kind="stable")
    cascade, stage, branch, weight = (
        outages[name].to_numpy() for name in ("cascade", "stage", "branch", "weight")
    )
    # A step is one stage's rows. A chain is steps in a row; an empty stage breaks it.
    new_cascade = np.diff(cascade, prepend=cascade[:1] - 1) != 0
    opens_chain = new_cascade | (np.diff(stage, prepend=0) > 1)
    opens_step = opens_chain | (np.diff(stage, prepend=0) != 0)
    chain = opens_chain.cumsum() - 1
    step = opens_step.cumsum() - 1
    step_size = np.bincount(step, minlength=1)
    step_end = step_size.cumsum()[step]
    later_outages = np.bincount(chain).cumsum()[chain] - step_end
    blame = weight / step_size[step]

    in_first_step = opens_chain[opens_step][step]
    columns = {
        "outages": weight,
        "started": weight * in_first_step,
        "spread": blame * later_outages,
    }
    nodes = pd.DataFrame(columns).groupby(branch).sum().rename_axis("branch")
    nodes = nodes.sort_values("spread", ascending=False, kind="stable")

    children = np.where(later_outages > 0, step_size.take(step + 1, mode="clip"), 0)
    parts = []
    for rows in np.array_split(np.arange(len(branch)), 1 + children.sum() // _PAIRS_AT_ONCE):
        counts = children[rows]
        parent = np.repeat(rows, counts)
        place_in_next_step = np.arange(len(parent)) - np.repeat(counts.cumsum() - counts, counts)
        child = step_end[parent] + place_in_next_step
        parts.append(pd.Series(blame[parent]).groupby([branch[parent], branch[child]]).sum())
    edges = pd.concat(parts).groupby(level=[0, 1]).sum().to_frame("count")
    parent_outages = nodes.outages[edges.index.get_level_values(0)].to_numpy()
    edges["probability"] = edges["count"] / parent_outages
    return Interactions(nodes, edges.rename_axis(["branch", "then"]))
