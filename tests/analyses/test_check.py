import networkx as nx
import numpy as np
from helpers import saved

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


def test_check_takes_keys(cli, tmp_path):
    def check(*flags):
        return cli("check", "rts79", "--json", *flags).json

    grid = gc.load_grid("rts79")
    tight = check("--set=uprate=0.5", "--loading=0.9")
    over = 0.9 * abs(gc.dc_flow(grid)) > 0.5 * grid.rating_mw
    assert sorted(tight["base_overloads"]) == list(np.flatnonzero(over) + 1) != []
    assert tight["demand_mw"] == 0.9 * 2850 and not check()["base_overloads"]
    assert len(tight["not_securable"]) > len(check("--set=ratings=n-1")["not_securable"])
    assert "did you mean 'margin'" in cli("check", "rts79", "--set=margn=1").err
    rates = saved(tmp_path, "element,per_year,repair_h\n999,1,1\n")
    assert "row 2: rts79 has no branch '999'" in cli("check", "rts79", f"--set=rates={rates}").err
