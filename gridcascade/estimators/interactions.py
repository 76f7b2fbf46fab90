"""`interaction_graph`."""

from typing import Any

import networkx as nx

from gridcascade.errors import InputError
from gridcascade.estimators.source import Source, open_log
from gridcascade.stats.interactions import interactions


def interaction_graph(source: Source, point: int | None = None, **options: Any) -> nx.DiGraph:
    """Return the interaction graph, or influence graph: which line outage leads to which.

    Each outage is blamed in equal shares on those of the generation before.

    Args:
        source: A run, or a log with a branch to each row.
        point: Which point of a sweep, from 0.
        **options: How to read a log, as for `estimate`, and its `branch_column`.

    Returns:
        A graph of branches, in order of `spread`. Edge i → j has `count`, the weighted outages of
        j blamed on i, and `probability`, that count per outage of i. A node has its weighted
        `outages`, those of them that `started` a cascade, and `spread`: its share of all outages
        in later stages.

    Example:
        >>> log = pd.DataFrame({"cascade": [1, 1, 2], "stage": [0, 1, 0], "branch": [7, 8, 7]})
        >>> gc.estimators.interaction_graph(log).edges[7, 8]
        {'count': 1.0, 'probability': 0.5}
    """
    log = open_log(source, "outages", options)
    outages = log.at_point(point)
    if "branch" not in outages:
        raise InputError("the log names no branches; give a column branch, or branch_column")
    is_outage = (outages.branch != "") & (outages.get("lines_out", 1) > 0)
    nodes, edges = interactions(outages[is_outage])
    if log.run is not None:
        nodes["name"] = log.run.grid.branches.name.reindex(nodes.index)
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes.to_dict("index").items())
    graph.add_edges_from((*ends, data) for ends, data in edges.to_dict("index").items())
    return graph
