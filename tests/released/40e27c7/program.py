"""A user's program, written against commit 40e27c7. It must keep working, so never edit it.

It uses what that release added. The earlier release's program holds the rest.
"""

import shutil
from functools import partial

import numpy as np
import pandas as pd
from harness import command, shape

import gridcascade as gc

UNDOCUMENTED = {
    *("calm_share", "changed", "control", "dispatcher", "initiating_key", "mechanisms"),
    *("own_mechanisms", "started_by"),
}
"""Methods that the manual does not name. Their signatures are held, but not their results."""

RUN = "run --workers 1 --seed 2 --cascades 12"
TABLES = "--set rates=rates.csv --set profile=hours.csv"
YEAR = f"--case five.m --model planning {TABLES} --set p=0.1"
FIRST_COMMANDS = {
    "year": f"{RUN} {YEAR} --set coordinates=buses.csv --loading 0.9,1",
    "year_importance": f"{RUN} {YEAR} --set pilot_stages=6000 --importance",
    "year_rts79": f"{RUN} --case rts79 --model planning --set pilot_stages=1 --importance",
    "profile_importance": f"{RUN} --case five.m --model hidden --set profile=hours.csv "
    "--set pilot_stages=1 --importance",
    "loads_importance": f"{RUN} --case five.m --model opa --set gamma=1.3 "
    "--set pilot_stages=6000 --importance",
    "lab": f"{RUN} --case five.m --model sase-lab --set demand_ratio=0.7",
}
FIRST_FIELDS = [
    *("name", "base_mva", "bus_id", "bus_name", "area", "bus_in_service", "demand_mw"),
    *("reference_angle_rad", "branch_name", "from_bus", "to_bus", "reactance_pu", "tap"),
    *("shift_rad", "rating_mw", "rating_b_mw", "rating_c_mw", "in_service", "unit_bus"),
    *("output_mw", "capacity_mw", "unit_in_service", "notes"),
]
RUNNING = {"workers": 1, "progress": lambda done, total: None}


def five_buses():
    return gc.load_grid(case="five.m", coordinates="buses.csv")


def with_link():
    """With every array that a grid can have."""
    read = five_buses()
    added = {
        "unit_id": ["A", "B"],
        "link_name": ["DC1"],
        "link_from_bus": [0],
        "link_to_bus": [4],
        "link_sent_mw": [10.0],
        "link_delivered_mw": [9.5],
        "base_kv": [230, 230, 230, 230, 115],
        "longitude": read.longitude,
        "latitude": read.latitude,
        "bus_x": [0, 1, 1, 2, 3],
        "bus_y": [0, 1, -1, 0, 0],
        "unit_name": ["Coal", "Gas"],
        "minimum_mw": [20, 10],
        "cost_polynomial": [[5, 20, 0], [np.nan] * 3],
        "cost_points": [[[np.nan] * 2] * 3, [[0, 0], [30, 450], [70, 1450]]],
        "branch_per_year": [1, 2, 1, 1, 1, 0.2, 1],
        "branch_repair_h": [40] * 7,
        "unit_per_year": [3, 6],
        "unit_repair_h": [40, 50],
        "profile_columns": ["load"],
        "profile_values": [[1.0], [0.7], [0.8]],
        "profile_time_s": [0, 3600, 7200],
    }
    return gc.Grid(**{name: getattr(read, name) for name in FIRST_FIELDS}, **added)


def tables(run):
    return {"cascades": run.cascades, "stages": run.stages, "outages": run.outages}


def course(run):
    outages = run.outages[["cascade", "stage", "branch"]]
    return [outages.to_numpy(), run.cascades.shed_mw.tolist(), run.cascades.weight.tolist()]


def stored(name):
    """A run that the release stored opens whole, replays, and goes on under its first command."""
    run = gc.open_run(folder=f"runs/{name}")
    found = tables(run) | {
        "record": run.record,
        "hash": run.grid.hash,
        "summary": run.summary(),
        "buses": run.shed_by_bus(point=0),
        "ratings": run.ratings(point=0).tolist(),
        "replay": command(f"replay runs/{name} 5"),
    }
    shutil.copytree(f"runs/{name}", "copy")
    command(f"{FIRST_COMMANDS[name]} --out runs/{name} --resume --cascades 20")
    command("run --resume --out copy --cascades 20 --workers 1")
    command(f"run runs/{name}/run.json --out again --workers 1")
    command(f"{FIRST_COMMANDS[name]} --out anew")
    for folder in (f"runs/{name}", "copy", "again", "anew"):
        found[folder] = course(gc.open_run(folder))
    return found


def grids():
    grid = with_link()
    return {
        "grid": grid,
        "read": five_buses(),
        "hash": [grid.hash, *(gc.load_grid(name).hash for name in ("rts79", "rts-gmlc"))],
        "differences": grid.differences(other=five_buses()),
        "flow": gc.dc_flow(grid, outage=["link DC1", "generator Gas"]),
        "cheapest": gc.least_shed(grid, costs="file"),
        "secure": gc.least_shed(grid, [1], costs="file", security="n-1", emergency_ratings="file"),
        "its own year": course(gc.simulate(grid, gc.Planning(p=0.2), cascades=30, workers=1)),
    }


class Sympathy:
    rule = "weighted"

    def trip_probability(self, state: gc.GridState):
        return state.beside_tripping / state.grid.n_branches


def models():
    earlier = [
        {"loading": 1.1, "gamma": 1.2, "regions": 2, "k": [1, 2], "max_stages": 4},
        {"demand_ratio": 0.7, "lose": "bus", "ratings": "margin", "margin": 0.4, "uprate": 1.1},
        {"ratings": "n-1", "line_loading": 0.6, "dispatch": "economic", "tie_break_seed": 3},
        {"reserve": 0.3, "theta": 0.1, "solver": "highs", "p0": 0.3, "pilot_stages": 10},
        {"outage": [1], "also": [Sympathy()]},
        {"contingencies": {(1, 2): 0.4, (7,): 0.5}},
    ]
    added = [
        {"rates": "rates.csv", "profile": "hours.csv", "coordinates": "buses.csv"},
        {"costs": "file", "security": "n-1", "emergency_ratings": "rate_c", "commitment": "all"},
        {"load_value": 40, "load_returns": True, "tie_break": "centre", "costs": "file"},
        {"negative_demand": "load", "among": "weakest", "standing_misoperation": 0.2, "k": 1},
    ]
    own = {
        gc.OPA: {"p1": 0.5},
        gc.HiddenFailure: {"p": 0.3},
        gc.SASE: {"ratings": "file"},
        gc.Timed: {},
        gc.SASELab: {"e": 0.6, "misoperation": 0.2},
        gc.Planning: {
            "delay_s": 5,
            "time_limit_s": 100,
            "ramp": 0.2,
            "min_ramp_mw": 2,
            "redispatch_interval_s": 30,
            "p": 0.2,
            "governor_reserve": 0.8,
        },
    }
    found = {}
    for kind, keys in own.items():
        is_new = kind in (gc.SASELab, gc.Planning)
        for index, more in enumerate(added + earlier * is_new):
            run = gc.simulate(five_buses(), kind(**keys, **more), cascades=8, workers=1)
            found[f"{kind.__name__} {index}"] = course(run)
    return found


def years():
    model = gc.Planning(rates="rates.csv", profile="hours.csv", p=0.1, pilot_stages=1)
    sweep = {"loading": [0.9, 1.0]}
    run = gc.simulate(five_buses(), model, cascades=300, sweep=sweep, workers=1, out="run")
    weighted = gc.simulate(five_buses(), model, cascades=300, importance=True, workers=1)
    worst = int(run.cascades.query("point == 1").set_index("cascade").shed_mw.idxmax())
    page = gc.report.write_report(run, restore_h=3)
    return {
        "year": run.per_year(point=1, restore_h=3),
        "frequency": [run.frequency(at_mw=20, point=1), run.frequency([20, 60], 0)],
        "weighted": [weighted.per_year(), weighted.frequency(20), weighted.exceedance([20, 60])],
        "buses": run.shed_by_bus(point=1),
        "areas": run.shed_by_area(point=1),
        "groups": [run.risk_by(group=by, point=1) for by in ("event", "month", "hour", "area")],
        "points": run.points,
        "notes": run.notes,
        "replay": run.replay(worst, 1),
        "twice": run.expected_shed(0).times(factor=2),
        "page": page.is_file(),
        "parquet": pd.read_parquet("run/buses").columns.tolist(),
        "estimates": gc.estimate(run).points[1],
        "adequacy": gc.adequacy(
            grid=five_buses(),
            tolerance=0.2,
            seconds=3600,
            seed=1,
            progress=lambda done, total: None,
            rates="rates.csv",
            profile="hours.csv",
        ),
    }


def remedies():
    grid = five_buses()
    model = gc.Planning(rates="rates.csv", profile="hours.csv", p=0.1)
    run = gc.simulate(grid, model, cascades=150, workers=1)
    limits = {"max_shed_mw": 25, "max_stages": 2}
    return {
        "single": gc.screen(grid, order=1, **RUNNING),
        "pairs": gc.screen(grid, gc.Planning(), **RUNNING),
        "buses": gc.screen(grid, gc.Planning(), outages="buses", **limits, **RUNNING),
        "in turn": gc.screen(grid, gc.Planning(), redispatch_between=True, **RUNNING),
        "mitigate": gc.mitigate(
            run, 4, uprate=1.5, costs="prices.csv", default_cost=2.5, cascades=150, **RUNNING
        ),
        "compare": gc.compare(
            grid, model, {"less": {"loading": 0.8}}, cascades=100, restore_h=3, **RUNNING
        ),
    }


def by(name, rows):
    """A list that later releases may lengthen."""
    return {row[name]: row for row in rows}


def commands():
    one = "--workers 1"
    log = "--time-column When --date-order day-first --decimal , --branch-column Line"
    lines = [
        f"run {YEAR} --cascades 150 {one} --out year --restore-h 3 --report",
        f"run --case five.m --model hidden --set p=0.2 --cascades 200 {one} --out hidden",
        f"run --case five.m --sweep profile=hours.csv,none --cascades 5 {one} --out tables",
        *(
            f"risk year --at 20,60 --by {group} --top 3 --restore-h 3"
            for group in ("event", "month", "hour", "bus", "area")
        ),
        "risk hidden --at 20 --by event",
        "risk hidden --by bus",
        "replay year 7",
        "replay hidden 7",
        "report year --restore-h 3 --plugin json",
        "export year --csv csv",
        "enumerate --case five.m --model hidden --at 20 --tolerance 1e-3 --top 1",
        f"screen five.m --order 1 --model planning {one} --report year",
        f"screen five.m --outages list.csv --max-shed-mw 25 --max-stages 2 {one}",
        f"screen five.m --top 3 --csv pairs.csv {one}",
        f"screen five.m --n-1-1 --model planning --top 3 {one}",
        f"screen five.m --order 3 --at 30 --trials 5 {one}",
        f"adequacy five.m {TABLES} --loading 1.05 --tolerance 0.2 --seconds 3600 --seed 1",
        f"mitigate year --uprate 1.5 --budget 2 --costs prices.csv --default-cost 2 {one} "
        "--report year",
        f"mitigate hidden --budget 2 --cascades 100 {one}",
        f"compare year --measure p=0.01 --restore-h 3 {one} --report year",
        f"estimate log.csv {log}",
        "estimate hidden",
        "interactions hidden",
        "flow five.m --outage bus5",
        "redispatch five.m --set costs=file",
    ]
    found = {line: command(line) for line in lines}
    checked = command("check five.m")
    found["check"] = checked | {"findings": by("topic", checked["findings"])}
    for name in ("opa", "hidden", "sase", "timed", "sase-lab", "planning"):
        found[f"keys {name}"] = by("key", command(f"keys {name}")["keys"])
    for name in ("cascades", "stages", "outages", "buses", "areas"):
        found[f"{name}.csv"] = pd.read_csv(f"csv/{name}.csv").head(8)
    return found | {
        "pairs.csv": pd.read_csv("pairs.csv").head(8),
        "cases": by("name", command("cases")["cases"]),
        "fitted": shape(command("theory sase hidden --empirical")),
    }


PARTS = {f"stored_{name}": partial(stored, name) for name in FIRST_COMMANDS} | {
    part.__name__: part for part in (grids, models, years, remedies, commands)
}
