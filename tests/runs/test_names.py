"""Whatever a grid's parts and a list's contingencies are called, a run keeps them."""

import string
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, saved, small_grid, with_links

import gridcascade as gc
from gridcascade.formats.contingencies.elements import Contingency
from gridcascade.network.events import Listed

CHARACTERS = list(string.punctuation + "+,;|" * 3 + "ab12  éß北")


def names(random, count):
    """Each starts with a letter of its own, so that no two are alike."""
    return [
        string.ascii_uppercase[number] + "".join(random.choice(CHARACTERS, 7)).rstrip()
        for number in range(count)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_a_run_with_arbitrary_names_opens_replays_and_resumes(seed, tmp_path, cli):
    random = np.random.default_rng(seed)
    *buses, unit, other_unit, link, event, other_event = names(random, 10)
    grid = with_links(small_grid(), (1, 5, 5, 5))
    grid = replace(grid, bus_name=buses, unit_name=[unit, other_unit], link_name=[link])
    elements = [Listed.at("list", x) for x in (f"link {link}", f"bus {buses[4]}", f"unit {unit}")]
    keys = [
        {"outage": elements[:2]},
        {
            "contingencies": [
                Contingency((x,), 0.3, name)
                for x, name in zip(elements, (event, other_event, ""), strict=True)
            ]
        },
        {"rates": [(elements[:2], 5, 900, event), (elements[2:], 5, 900)]},
    ][seed % 3]
    sweep = {key: [value, value] for key, value in keys.items()} if seed % 4 == 3 else None
    model = gc.Planning(**keys)
    whole = gc.simulate(grid, model, cascades=8, sweep=sweep, workers=1)
    gc.simulate(grid, model, cascades=4, sweep=sweep, workers=1, out=tmp_path / "run")
    assert (
        cli("run", "--resume", "--cascades=8", "--workers=1", "--out", tmp_path / "run").code == 0
    )
    run = gc.open_run(tmp_path / "run")
    assert_same_tables(run, whole)
    assert run.replay(5, 0).matches_log and len(run.risk_by("event", 0))
    assert cli("export", run.folder, "--csv", tmp_path / "csv").code == 0
    exported = pd.read_csv(tmp_path / "csv" / "cascades.csv", keep_default_na=False).event
    assert exported.tolist() == run.cascades.event.tolist()
    assert seed > 2 or cli("report", run.folder).code == 0


@pytest.mark.parametrize("typed", ["link P1+P2", 'link "P1+P2"', "3; link P1 + P2, 4"])
def test_a_typed_name_may_hold_a_separator(typed, tmp_path):
    grid = replace(with_links(small_grid(), (1, 5, 5, 5), (1, 4, 5, 5)), link_name=["P1", "P1+P2"])
    assert gc.least_shed(grid, [typed]).link_mw.tolist() == [5, 0]
    con = saved(tmp_path, "CONTINGENCY 'X'\nBLOCK TWOTERMDC 'P1+P2'\nEND\nEND\n", "a.con")
    for index, keys in enumerate([{"outage": typed}, {"contingencies": con}]):
        out = gc.simulate(grid, gc.Timed(**keys), cascades=1, out=tmp_path / f"{index}", workers=1)
        assert gc.open_run(out.folder).replay(0).matches_log
