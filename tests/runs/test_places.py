"""Where load is lost."""

import pandas as pd
import pytest
from helpers import (
    ROOT,
    random_grid,
    to_verify,
)

import gridcascade as gc

MODELS = [
    gc.OPA(p0=0.2, p1=0.5, gamma=1.3),
    gc.HiddenFailure(p=0.3),
    gc.SASE(ratings="file"),
    gc.SASELab(costs="random", load_value=None),
    gc.Timed(lose="bus"),
    gc.Planning(p=0.3),
]


@pytest.mark.parametrize("seed", [0, *to_verify(1, 2, 3)])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_shed_by_bus_sums_to_the_shed(model, seed):
    run = gc.simulate(random_grid(seed, 9), model, cascades=30, seed=seed, workers=1)
    by_bus = pd.Series(0.0, run.grid.bus_id)
    for cascade in run.cascades.itertuples():
        buses = run.replay(cascade.cascade).buses.set_index("bus").shed_mw
        assert buses.sum() == pytest.approx(cascade.shed_mw, abs=1e-6) and (buses >= 0).all()
        by_bus = by_bus.add(buses / 30, fill_value=0)
    assert run.shed_by_bus().expected_shed_mw.to_numpy() == pytest.approx(by_bus, abs=1e-6)
    assert run.shed_by_area().expected_shed_mw.sum() == pytest.approx(run.expected_shed().value)


def test_a_released_run_gives_its_shed_by_bus_too():
    folder = next((ROOT / "tests" / "released").glob("*/runs/timed"))
    run = gc.open_run(folder)
    assert run.shed_by_bus(0).expected_shed_mw.sum() == pytest.approx(run.expected_shed(0).value)


def test_replay_and_export_name_buses_and_units(tmp_path, cli):
    gc.simulate(
        "rts-gmlc", gc.Planning(outage="bus Abel", p=0), cascades=1, out=tmp_path, workers=1
    )
    told = cli("replay", tmp_path, 0).out
    assert "Bus 101 (Abel) loses 108.0 MW" in told and "generator 3 (101_STEAM_3) trips" in told
    assert "(101-102, Abel to Adams)" in told
    cli("export", tmp_path, "--csv", tmp_path / "csv")
    buses = pd.read_csv(tmp_path / "csv" / "buses.csv", index_col="name")
    assert buses.expected_shed_mw["Abel"] == pytest.approx(108)
    assert pd.read_csv(tmp_path / "csv" / "areas.csv").expected_shed_mw.tolist() == pytest.approx(
        [108, 0, 0]
    )
