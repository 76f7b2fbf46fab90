"""Substations, bus ties and star points, against files that name their true substations."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import matpower, pglib, saved, shared, tables, to_verify

import gridcascade as gc
from gridcascade.network.geography import is_transformer
from gridcascade.network.substations import is_fictitious, substations_of


def chain(*branches, kv=138, **arrays):
    """A chain of buses, whose branches are given as (reactance, charging)."""
    rows = [(bus, bus + 1, x, 99) for bus, (x, _) in enumerate(branches, 1)]
    case = tables([0] * len(branches) + [50], [(1, 50, 99)], rows)
    case["bus"][:, 9], case["gen"][:, 5] = kv, 1
    case["branch"][:, 4] = [charging for _, charging in branches]
    return replace(gc.load_grid(case), **arrays)


def ties(grid):
    return (np.flatnonzero(substations_of(grid).is_tie) + 1).tolist()


def names_by_bus(grid):
    substations = substations_of(grid)
    return [substations.names[number] for number in substations.of_bus]


def assert_finds(grid, true_names):
    truth = pd.factorize(np.array(true_names))[0]
    assert (pd.factorize(substations_of(grid).of_bus)[0] == truth).all()
    kv = grid.base_kv
    is_tie = (truth[grid.from_bus] == truth[grid.to_bus]) & (kv[grid.from_bus] == kv[grid.to_bus])
    is_phase_shifter = grid.shift_rad != 0
    assert ties(grid) == (np.flatnonzero(is_tie & ~is_phase_shifter) + 1).tolist()


LINE, SHORT = (0.1, 0.02), (0.003, 0)


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (chain(LINE, SHORT), [2]),
        (chain(LINE, (0.003, 0.001)), []),
        (chain(LINE, (-0.003, 0)), []),
        (chain(*[LINE] * 20, (0.1, 0)), []),
        (chain(LINE, SHORT, kv=500), []),
        (chain(LINE, SHORT, branch_km=[30, 2]), []),
        (chain(LINE, SHORT, latitude=[1, 2, 2.1], longitude=[5, 5, 5]), []),
        (chain(LINE, SHORT, substation=["A", "B", "C"]), []),
        (chain((0.1, 0), SHORT), []),
        (chain((0.1, 0), (0.0001, 0), (0, 0)), [2, 3]),
        (chain((0.1, 0), (0.0001, 0), branch_km=[30, 0.3]), []),
        (chain((0.1, 0), (0.1, 0), latitude=[1, 2, 2], longitude=[5, 5, 5]), [2]),
        (chain((0.1, 0), (0.1, 0), latitude=[0, 0, 0], longitude=[0, 0, 0]), []),
        (chain(LINE, LINE, latitude=[1, 2, 2], longitude=[5, 5, 5]), []),
        (chain(LINE, LINE, substation=["A", "B", "b"]), [2]),
        (chain(LINE, (-0.01, 0), substation=["A", "B", "B"]), []),
        (chain((0.1, 0), (0.1, 0), kv=[345, 138, 138], bus_name=["Bus 1", "Bus 2", "Bus 3"]), []),
    ],
    ids=[
        *("short without charging", "short with charging", "series capacitor", "an equivalent"),
        *("7.5 ohms", "a known length", "ends far apart", "in two substations"),
        *("a file without charging", "jumpers", "a line of 300 m"),
        *("equal coordinates", "placeholder coordinates"),
        *("coarse coordinates", "named", "a series capacitor in a substation", "numbered names"),
    ],
)
def test_what_makes_a_branch_a_tie(grid, expected):
    assert ties(grid) == expected


def test_a_transformer_joins_an_unnamed_bus_but_never_two_named_substations():
    grid = chain(LINE, LINE, LINE, kv=[345, 138, 69, 69], substation=["A", "", "B", ""])
    assert names_by_bus(grid) == ["A", "A", "B", "bus 4"]


def test_a_second_tie_that_a_project_adds_is_a_tie():
    project = {"project": "p", "change": "add branch"}
    rows = [project | {"element": ends, "like": "2-3"} for ends in ("2-3", "1-3")]
    assert ties(gc.with_projects(chain(LINE, SHORT), rows)) == [2, 3]


@pytest.mark.parametrize(
    ("name", "count", "stars"),
    [
        ("200", 23, 0),
        ("500", 171, 0),
        pytest.param("10k", 2459, 300, marks=pytest.mark.verification),
    ],
)
def test_branch_data_alone_give_the_substations_in_the_activsg_bus_names(name, count, stars):
    grid = gc.load_grid(matpower(f"case_ACTIVSg{name}"))
    true_names = [name.rpartition(" ")[0] for name in grid.bus_name]
    assert_finds(replace(grid, bus_name=[""] * grid.n_buses), true_names)
    assert names_by_bus(grid) == true_names
    assert (substations_of(grid).is_tie & grid.in_service).sum() == count
    assert is_fictitious(grid).sum() == stars


def test_texas_has_the_substations_of_its_table_with_or_without_it():
    path, grid = shared("activsg2000_coordinates.csv"), gc.load_grid(matpower("case_ACTIVSg2000"))
    true_names = pd.read_csv(path, index_col="bus").substation[grid.bus_id].tolist()
    nameless = gc.load_grid(replace(grid, bus_name=[""] * grid.n_buses), coordinates=path)
    for each in (grid, nameless, replace(nameless, substation=())):
        assert_finds(each, true_names)
    assert names_by_bus(nameless) == true_names and len(ties(grid)) == 13


def test_powerworld_names_the_substations_that_pglibs_copy_only_implies():
    grid = gc.load_grid(shared("ACTIVSg200.aux"))
    assert grid.substation[0] == "CREVE COEUR" and len(set(grid.substation)) == 111
    assert_finds(grid, grid.substation)
    assert_finds(gc.load_grid(pglib("case200_activ")), grid.substation)


@pytest.mark.parametrize(
    "case", ["rts-gmlc", "ieee118", "wscc179", "case60_c", "case89_pegase", *to_verify("scigrid")]
)
def test_a_grid_of_lines_and_transformers_has_no_ties(case):
    case = shared("scigrid-de.nc") if case == "scigrid" else pglib(case) if "_" in case else case
    grid = gc.load_grid(case)
    of_bus, is_winding = substations_of(grid).of_bus, is_transformer(grid)
    assert not ties(grid) and not is_fictitious(grid).any()
    assert (of_bus[grid.from_bus] == of_bus[grid.to_bus])[is_winding].all()


def test_the_star_point_of_the_ieee_30_bus_case_is_its_bus_9():
    grid = gc.load_grid(matpower("case_ieee30"))
    assert grid.bus_id[is_fictitious(grid)].tolist() == [9]


@pytest.mark.parametrize("blank", ["", "N/A", "nan"])
def test_a_table_may_give_substations_alone_and_leave_some_blank(tmp_path, blank):
    grid = chain(LINE, LINE, substation=["Old", "", ""], latitude=[1, 2, 2], longitude=[3, 3, 3])
    path = saved(tmp_path, f"Bus Number;Sub Name\n1;{blank}\n2;Elm  Park\n3;Elm Park\n")
    grid = gc.load_grid(grid, coordinates=path)
    assert names_by_bus(grid) == ["Old", "Elm Park", "Elm Park"] and ties(grid) == [2]
    assert grid.latitude.tolist() == [1, 2, 2]


def test_a_table_that_contradicts_itself_is_refused_or_questioned(tmp_path):
    grid = chain(LINE, LINE)
    with pytest.raises(gc.InputError, match=r"row 3.*another substation"):
        gc.load_grid(grid, coordinates=saved(tmp_path, "bus,substation\n1,A\n1,B\n"))
    far_apart = saved(tmp_path, "bus,lat,lon,substation\n1,40,5,A\n2,41,5,B\n3,42,5,A\n")
    with pytest.warns(gc.Note, match="over 10 km apart.*: A$"):
        gc.load_grid(grid, coordinates=far_apart)


def test_a_run_from_before_substations_were_read_resumes_with_the_same_table(tmp_path):
    table = saved(tmp_path, "bus,x,y,substation\n1,1,1,A\n2,2,2,B\n3,2,2,B\n")
    keys = {"out": tmp_path / "run", "workers": 1}
    gc.simulate(chain(LINE, SHORT), gc.OPA(coordinates=table), cascades=2, **keys)
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert record["scenario"]["parameters"]["coordinates"].pop() == ["A", "B", "B"]
    (tmp_path / "run" / "run.json").write_text(json.dumps(record))
    run = gc.simulate(
        chain(LINE, SHORT), gc.OPA(coordinates=table), cascades=4, resume=True, **keys
    )
    assert run.finished == 4
