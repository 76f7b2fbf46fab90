import networkx as nx
import numpy as np

import gridcascade as gc


def test_check_finds_what_brute_force_does(cli):
    grid, found = gc.load_grid("wscc179"), cli("check", "wscc179", "--json").json
    graph, flow = grid.to_networkx(), abs(gc.dc_flow(grid))
    bridges = {next(iter(graph[a][b])) for a, b in nx.bridges(graph)}
    allowed = np.maximum(grid.rating_mw, flow) + 1e-5
    branches = sorted(set(range(1, grid.n_branches + 1)) - bridges)
    assert found["n_1_violations"] == [
        b for b in branches if (abs(gc.dc_flow(grid, [b])) > allowed).any()
    ]
    assert sorted(found["base_overloads"]) == list(np.flatnonzero(flow > grid.rating_mw) + 1)
    assert (found["islands"], found["bridges"]) == (1, len(bridges))
