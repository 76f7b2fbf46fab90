"""AC results against MATPOWER's own, in Octave."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import matpower, with_links
from octave import in_matpower

import gridcascade as gc
from gridcascade.network.flow.dc import bridges
from gridcascade.network.flow.topology import Topology

pytestmark = pytest.mark.verification

CASES = (
    *("case9", "case14", "case24_ieee_rts", "case30", "case39", "case57", "case89pegase"),
    *("case118", "case300", "case_RTS_GMLC", "case_ACTIVSg200", "case_ACTIVSg500"),
    *("case1354pegase", "case_ACTIVSg2000"),
)


def meshed(grid):
    """The numbers of the branches whose loss splits nothing, the most loaded first."""
    branches = np.setdiff1d(np.flatnonzero(grid.in_service), bridges(Topology.of(grid).circuit))
    return (branches[np.argsort(-abs(gc.dc_flow(grid))[branches], kind="stable")] + 1).tolist()


def test_voltages_and_flows_agree_with_runpf(tmp_path):
    ours, code = [], ""
    for name in CASES:
        grid = gc.load_grid(matpower(name))
        branches = meshed(grid)
        code += f"whole = loadcase('{name}');\n"
        for outage in ([], branches[:1], branches[2:3], branches[len(branches) // 2 :][:1]):
            ours.append((name, grid, gc.ac_flow(grid, outage)))
            code += f"""c = whole; c.branch({outage}, BR_STATUS) = 0; r = runpf(c, limited);
                mva = max(hypot(r.branch(:, [PF PT]), r.branch(:, [QF QT])), [], 2);
                results{{end + 1}} = [r.success; r.bus(:, VM); mva];\n"""
    solved = 0
    for (name, grid, found), theirs in zip(ours, in_matpower(code, tmp_path), strict=True):
        if theirs[0]:
            voltage_pu, flow_mva = np.split(theirs[1:], [grid.n_buses])
            assert found.voltage_pu == pytest.approx(voltage_pu, abs=1e-6), name
            assert found.flow_mva == pytest.approx(flow_mva, abs=1e-2), name
            solved += 1
    assert solved > 3 * len(CASES)


def test_no_collapse_has_a_solution_by_continuation(tmp_path):
    """`runcpf` raises the load and the generation of each collapsed case from a solvable level."""
    code, shares = "", []
    for name in ("case14", "case_ieee30", "case57", "case_RTS_GMLC"):
        grid = gc.load_grid(matpower(name))
        for branch in meshed(grid):
            if shed_mw := gc.ac_flow(grid, [branch]).collapse_shed_mw:
                shares.append(1 - shed_mw / grid.demand_mw.clip(0).sum())
                code += f"""c = loadcase('{name}'); c.branch({branch}, BR_STATUS) = 0;
                    from = {0.95 * shares[-1]};
                    b = c; b.bus(:, [PD QD]) *= from; b.gen(:, PG) *= from;
                    o = mpoption(limited, 'cpf.enforce_q_lims', 1, 'cpf.step', 0.2);
                    r = runcpf(b, c, mpoption(o, 'cpf.stop_at', 'NOSE'));
                    reached = 0;
                    if isfield(r.cpf, 'max_lam') reached = from + (1 - from) * r.cpf.max_lam; end
                    results{{end + 1}} = reached;\n"""
    reached = np.array(in_matpower(code, tmp_path))
    assert len(shares) >= 5 and (reached < 1).all()
    # It gets further only by holding a generator at Qmax while its voltage is above the set point.
    assert (reached < np.array(shares) + 0.03).all()
    assert np.median(abs(reached - shares)) < 0.002


def test_a_saved_case_solves_to_the_same_state(tmp_path):
    texas = gc.load_grid(matpower("case_ACTIVSg2000"))
    linked = with_links(gc.load_grid("rts-gmlc"), (13, 60, 100, 97))
    ties = ["325-121", "318-223", "generator 74", "bus 104"]
    runs = [
        gc.simulate(grid, model, cascades=1, workers=1)
        for grid, model in (
            (linked, gc.Timed(outage=ties, loading=0.8)),
            (gc.load_grid("ieee118"), gc.Timed(outage=[9, 133, "bus 20"], loading=0.7)),
            (gc.load_grid("example_multivoltage"), gc.Timed(outage=[2])),
            (replace(texas, rating_mw=2 * texas.rating_mw), gc.Timed(outage=[940], loading=0.6)),
        )
    ]
    code, ours = "", []
    for number, run in enumerate(runs):
        ours.append(gc.load_grid(gc.save_case(run, 0, tmp_path / f"saved{number}.m", stage=0)))
        code += f"""c = loadcase('saved{number}'); c.bus(:, VM) = 1; r = runpf(c, limited);
            results{{end + 1}} = [r.success; r.bus(:, VM); r.gen(:, PG) - c.gen(:, PG)];\n"""
    for grid, theirs in zip(ours, in_matpower(code, tmp_path), strict=True):
        voltage_pu, moved_mw = np.split(theirs[1:], [grid.n_buses])
        live = grid.bus_in_service
        assert theirs[0] and voltage_pu[live] == pytest.approx(grid.voltage_pu[live], abs=1e-5)
        assert abs(moved_mw).max() < 0.01
    assert np.isfinite(ours[0].reference_angle_rad).sum() == 2 and ours[0].output_mw[-1] > 0
