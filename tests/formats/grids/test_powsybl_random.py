"""Seeded random networks, against pypowsybl's own `run_dc`."""

import numpy as np
import pandas as pd
import pytest
from helpers import to_verify
from powsybl_networks import MODES, Draft, flows_of, run_dc

import gridcascade as gc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

SEEDS = [0, 1, *to_verify(*range(2, 10))]


def add_island(draft, random, label):
    uniform = random.uniform
    buses = [draft.bus(f"{label}{at}", random.choice([225.0, 380, 400])) for at in range(5)]
    ends = [(at, random.integers(at)) for at in range(1, 5)]
    ends += [random.choice(5, 2, replace=False) for _ in range(3)]
    for at, (a, b) in enumerate(ends):
        start, end = buses[a], buses[b]
        if abs(draft.kv[start] - draft.kv[end]) < 50:
            name = draft.line(start, end, uniform(5, 40))
        else:
            rated = {
                f"rated_u{k}": draft.kv[bus] * uniform(0.95, 1.05)
                for k, bus in ((1, start), (2, end))
            }
            name = draft.add(
                "2_windings_transformers",
                at1=start,
                at2=end,
                r=1,
                x=uniform(5, 40),
                g=0,
                b=0,
                **rated,
            )
            changer = {"tap": random.integers(2), "low_tap": 0, "regulating": False}
            changer |= {"regulation_mode": "CURRENT_LIMITER", "target_deadband": 0.0}
            steps = {
                "rho": uniform(0.95, 1.05, 2),
                "alpha": uniform(-3, 3, 2),
                "x": uniform(-9, 9, 2),
            }
            draft.network.create_phase_tap_changers(
                pd.DataFrame(changer, pd.Index([name], name="id")),
                pd.DataFrame(steps | dict.fromkeys("rgb", 0.0), pd.Index([name] * 2, name="id")),
            )
        if at == 6:
            draft.network.update_branches(id=name, **{f"connected{random.integers(1, 3)}": False})
    legs = {"rated_u0": 400.0}
    for side, bus in enumerate(random.choice(buses, 3, replace=False).tolist(), 1):
        legs |= {f"at{side}": bus, f"rated_u{side}": draft.kv[bus], f"x{side}": uniform(5, 40)}
        legs |= {f"{name}{side}": 0.0 for name in "rgb"}
    draft.add("3_windings_transformers", **legs)
    return buses


def random_network(seed):
    """Two islands with generators, and a third that an HVDC line feeds."""
    draft, random = Draft(), np.random.default_rng(seed)
    uniform = random.uniform
    islands = [add_island(draft, random, label) for label in "ABC"]

    def bus(island):
        return str(random.choice(islands[island]))

    for island in (0, 1):
        for _ in range(3):
            last = draft.generator(bus(island), uniform(50, 200), uniform(500, 900))
            idle = draft.load(bus(island), uniform(150, 250))
        draft.network.create_extensions(
            "activePowerControl", id=last, droop=4, participate=bool(island)
        )
        draft.network.update_loads(id=idle, connected=bool(random.integers(2)))
        draft.load(bus(island), uniform(-30, 0))
        draft.add(
            "batteries", at=bus(island), min_p=-50, max_p=50, target_p=uniform(-40, 40), target_q=0
        )
        line = {"r": 0, "x": uniform(5, 20), "g": 0, "b": 0}
        draft.add("boundary_lines", at=bus(island), p0=uniform(-30, 60), q0=0, **line)
    for one, other in ((0, 1), (1, 0), (0, 0)):
        ends = (bus(one), bus(other)) if one != other else islands[0][:2]
        lossy = {"loss": uniform(0, 2, 2), "r": uniform(0, 9), "mode": random.choice(MODES)}
        is_vsc = one == other or bool(random.integers(2))
        name = draft.hvdc(*ends, uniform(5, 60), is_vsc=is_vsc, **lossy)
    droop = {"droop": uniform(5, 30), "p0": uniform(-20, 20), "enabled": bool(random.integers(2))}
    draft.network.create_extensions("hvdcAngleDroopActivePowerControl", id=name, **droop)
    fed_mw, backwards = uniform(20, 60), random.integers(2)
    draft.load(bus(2), fed_mw)
    draft.hvdc(*(bus(0), bus(2))[:: -1 if backwards else 1], fed_mw, mode=MODES[backwards])
    return draft.network


@pytest.mark.parametrize("seed", SEEDS)
def test_flows_and_dispatch_agree_with_run_dc_before_and_after_an_outage(seed, tmp_path):
    network = random_network(seed)
    network.save(tmp_path / "n.xiidm")
    grid = gc.load_grid(tmp_path / "n.xiidm")
    assert [result.status.name for result in run_dc(network)] == ["CONVERGED"] * 3
    np.testing.assert_allclose(gc.dc_flow(grid), flows_of(network, grid), atol=1e-6)
    outputs = -pd.concat([network.get_generators().p, network.get_batteries().p])
    np.testing.assert_allclose(grid.output_mw, outputs[grid.unit_alias], atol=1e-6)

    # Angle droop would move a link after an outage, and a note says that here it does not.
    has_droop = network.get_extensions("hvdcAngleDroopActivePowerControl").enabled.any()
    assert has_droop == any("angle droop" in text for text in grid.notes)
    meshed = [name for name in grid.branch_alias[grid.in_service] if "winding 1" in name]
    lost = meshed[1 if has_droop else seed % 3]
    network.update_3_windings_transformers(id=lost.split()[0], connected1=False)
    run_dc(network)
    np.testing.assert_allclose(gc.dc_flow(grid, [lost]), flows_of(network, grid), atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_link_keeps_its_way_and_losses_where_an_island_cannot_be_balanced(seed):
    network = random_network(seed)
    network.remove_extensions(
        "hvdcAngleDroopActivePowerControl", network.get_hvdc_lines().index.tolist()[2:3]
    )
    balanced = gc.load_grid(network)
    network.create_loads(
        id="huge", voltage_level_id=f"V{'AB'[seed % 2]}0", bus_id=f"{'AB'[seed % 2]}0", p0=9e3, q0=0
    )
    short = gc.load_grid(network)
    assert any("cannot balance 1 island" in text for text in short.notes)
    for name, array in balanced.arrays().items():
        if name.startswith(("link_", "route_")):
            assert getattr(short, name).tolist() == pytest.approx(array.tolist()), name
