"""Which outage leads to which."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.estimators.source import as_run, log_of, one_point

_PAIRS_AT_ONCE = 2_000_000


def interaction_graph(source: Any, point: int | None = None, **options: Any) -> nx.DiGraph:
    """The graph of a run or a log with a branch to each row, its nodes in order of `spread`.

    An outage is blamed in equal shares on the outages of the stage before. Edge i → j has `count`,
    the weighted outages of j blamed on i, and `probability`, that count per outage of i. A node has
    its weighted `outages`, those of them that `started` a cascade, and `spread`: its share of all
    outages in later stages.
    """
    if (run := as_run(source)) is not None:
        point = run._point(point)
    table = one_point(log_of(run or source, "outages", options), point, must_exist=run is None)
    if "branch" not in table:
        raise InputError("the log names no branches; give a column branch, or branch_column")
    nodes, edges = interactions(table[table.branch != ""])
    if run is not None:
        nodes["name"] = run.grid.branches.name.reindex(nodes.index)
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes.to_dict("index").items())
    graph.add_edges_from((*ends, data) for ends, data in edges.to_dict("index").items())
    return graph


def interactions(outages: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes, ranked, and the edges, from one point's `cascade, stage, branch, weight`."""
    outages = outages.sort_values(["cascade", "stage"], kind="stable")
    cascade, stage, branch, weight = (
        outages[name].to_numpy() for name in ("cascade", "stage", "branch", "weight")
    )
    opens = (np.diff(cascade, prepend=cascade[:1] - 1) != 0) | (np.diff(stage, prepend=0) > 1)
    steps = opens | (np.diff(stage, prepend=0) != 0)
    owner = opens.cumsum() - 1
    step = steps.cumsum() - 1
    step_size = np.bincount(step, minlength=1)
    step_end = step_size.cumsum()[step]
    cascade_end = np.bincount(owner).cumsum()[owner]
    later = cascade_end - step_end
    blame = weight / step_size[step]

    columns = {"outages": weight, "started": weight * opens[steps][step], "spread": blame * later}
    nodes = pd.DataFrame(columns).groupby(branch).sum().rename_axis("branch")
    nodes = nodes.sort_values("spread", ascending=False, kind="stable")

    children = np.where(later > 0, step_size.take(step + 1, mode="clip"), 0)
    parts = []
    for rows in np.array_split(np.arange(len(branch)), 1 + children.sum() // _PAIRS_AT_ONCE):
        n = children[rows]
        parent = np.repeat(rows, n)
        child = step_end[parent] + np.arange(len(parent)) - np.repeat(n.cumsum() - n, n)
        parts.append(pd.Series(blame[parent]).groupby([branch[parent], branch[child]]).sum())
    edges = pd.concat(parts).groupby(level=[0, 1]).sum().to_frame("count")
    edges["probability"] = (
        edges["count"] / nodes.outages[edges.index.get_level_values(0)].to_numpy()
    )
    return nodes, edges.rename_axis(["branch", "then"])
