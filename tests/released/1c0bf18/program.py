"""A user's program, written against commit 1c0bf18. It must keep working, so never edit it.

It uses what that release added. The earlier releases' programs hold the rest.
"""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from harness import command

import gridcascade as gc

UNDOCUMENTED = set()

ONE = "--workers 1"
TABLES = "--set rates=rates.csv --set profile=hours.csv"
ASSESS = f"assess five.m {TABLES} {ONE} --seed 2 --at 20,60 --cascades 1"
FIRST_COMMANDS = {
    "storms": f"{ASSESS} --set storms=storms.csv --set coordinates=buses.csv "
    "--set schemes=schemes.csv --set unit_misoperation=0.05",
    "projects": f"{ASSESS} --set projects=built.csv --set stations=typical,stations.csv",
}
FIRST_FIELDS = [
    *("name", "base_mva", "bus_id", "bus_name", "area", "bus_in_service", "demand_mw"),
    *("reference_angle_rad", "branch_name", "from_bus", "to_bus", "reactance_pu", "tap"),
    *("shift_rad", "rating_mw", "rating_b_mw", "rating_c_mw", "in_service", "unit_bus"),
    *("output_mw", "capacity_mw", "unit_in_service", "notes"),
]
RUNNING = {"workers": 1, "progress": lambda done, total: None}
MONEY = {"value_of_lost_load": 1000, "restore_h": 3}
MONEY_FLAGS = "--value-of-lost-load 1000 --restore-h 3"
GROUPS = ("event", "kind", "course", "month", "hour", "bus", "area")
FIRST_SAMPLE = 1e-9
"""A limit in seconds so short that a comparison ends after its first sample, on any machine."""


def figures(run):
    return [run.finished, run.per_year(), run.frequency([20, 60]), run.assessment]


def stored(name):
    """An assessment that the release stored opens whole, reports and replays."""
    folder = f"runs/{name}"
    run = gc.open_run(folder)
    worst = int(run.cascades.set_index("cascade").shed_mw.idxmax())
    tables = {"cascades": run.cascades, "stages": run.stages, "outages": run.outages}
    tables["drops"] = run.drops
    return {
        "rows": {name: table.head(30) for name, table in tables.items()},
        "sums": {name: table.sum(numeric_only=True) for name, table in tables.items()},
        "record": run.record,
        "hash": run.grid.hash,
        "figures": figures(run),
        "summary": run.summary(),
        "groups": {group: run.risk_by(group).head(6) for group in GROUPS},
        "risk": [command(f"risk {folder} --by {by} --top 3") for by in ("kind", "course")],
        "replay": [command(f"replay {folder} {cascade}") for cascade in (0, worst)],
        "report": command(f"report {folder}"),
        "page": Path(folder, "report.html").is_file(),
    }


def continued(name):
    """A stored assessment continues, with or without its first command, and keeps its rounds."""
    before = gc.open_run(f"runs/{name}")
    rounds, more = before.cascades, f"--cascades {before.finished + 1}"
    shutil.copytree(f"runs/{name}", "copy")
    printed = command(f"assess --out copy {ONE} {more}")
    command(f"{FIRST_COMMANDS[name]} --out runs/{name} --resume {more}")
    runs = [gc.open_run("copy"), gc.open_run(f"runs/{name}")]
    return {
        "kept": [run.cascades.head(len(rounds)).equals(rounds) for run in runs],
        "sampled": [printed, *map(figures, runs)],
    }


def grids():
    read = gc.load_grid("five.m")
    built = gc.with_projects(grid=read, projects="built.csv")
    added = {
        "unit_alias": ["gen 0", "gen 1"],
        "route_name": ["DC1"],
        "route_from_bus": [0],
        "route_to_bus": [4],
        "route_sent_mw": [16.0],
        "route_delivered_mw": [15.0],
        "branch_km": [30, 60, 45, 75, 36, np.nan, 120],
        "branch_alias": list("abcdefg"),
        "area_name": ["West", "West", "East", "East", "East"],
        "profile_columns": ["load"],
        "profile_values": [[1.0], [0.7]],
        "profile_weight": [0.25, 0.75],
        "projects": [],
        "flat_demand_mw": [0, 0, 0, 5, 0],
        "double_bus": [2],
        "added_branches": [],
        "added_units": [],
    }
    grid = gc.Grid(**{name: getattr(read, name) for name in FIRST_FIELDS}, **added)
    return {
        "grid": grid,
        "built": built,
        "hash": [grid.hash, built.hash],
        "flow": [gc.dc_flow(grid, outage=["a"]), gc.dc_flow(built)],
        "link": gc.least_shed(grid, [6], links="dispatch"),
    }


def models():
    added = [
        {"rates": "rates.csv", "stations": "stations.csv", "stuck_breaker": 0.5},
        {"rates": "rates.csv", "storms": "storms.csv", "coordinates": "buses.csv"},
        {"rates": "rates.csv", "projects": "projects.csv", "common_mode": 0.9},
        {"profile": "regions.csv", "profile_columns": "WEST=area 1,EAST=area 2,LOSSES=none"},
        {"outage": [1], "schemes": "schemes.csv", "unit_misoperation": 0.3, "links": "dispatch"},
    ]
    grid, found = gc.load_grid("five.m"), {}
    for kind in (gc.OPA, gc.HiddenFailure, gc.SASE, gc.Timed, gc.SASELab, gc.Planning):
        for index, keys in enumerate(added):
            model = kind(ratings="file", load_returns=False, tie_break="seed", **keys)
            run = gc.simulate(grid, model, cascades=8, workers=1)
            found[f"{kind.__name__} {index}"] = [
                run.outages[["cascade", "stage", "branch"]].to_numpy(),
                run.cascades[["shed_mw", "event"]].to_numpy(),
                len(run.drops),
            ]
    return found


class Sympathy:
    def trip_probability(self, state: gc.GridState):
        lost_more = len(state.last_drops) + len(state.dropping)
        return state.neighbours(state.last_trips) * (0.02 + 0.1 * lost_more)


def assessments():
    keys = {"rates": "brief.csv", "stations": "none", "stuck_breaker": 0}
    precise = gc.assess(
        grid="five.m",
        out="year",
        at_mw=[20],
        precision=0.5,
        seconds=3600,
        seed=1,
        **RUNNING,
        **keys,
    )
    own = gc.assess("five.m", cascades=1, also=[Sympathy()], workers=1, **keys)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster) as client:
        on_cluster = gc.assess("five.m", cascades=1, client=client, **keys)
        scheduled = command(
            f"assess --out year --cascades 1 --scheduler {cluster.scheduler_address}"
        )
    return {
        "python": [figures(run) for run in (precise, own, on_cluster)],
        "scheduled": scheduled,
        "again": command(f"assess --out year --precision 0.6 --seconds 3600 --no-resume {ONE}"),
        "plugin": command(
            f"{ASSESS} --plugin sagging.py --also sagging:Sag --restore-h 3 --report --out own"
        ),
    }


def comparisons():
    worth = gc.compare_projects(
        run="runs/projects",
        projects=[{"project": "ring", "change": "double bus", "element": "bus 4", "cost": 3}],
        seconds=FIRST_SAMPLE,
        seed=3,
        point=0,
        **MONEY,
        **RUNNING,
    )
    compare = f"compare runs/projects --seconds {FIRST_SAMPLE} --report runs/projects"
    return {
        "compare_projects": worth,
        "projects": command(f"{compare} --projects projects.csv {MONEY_FLAGS} {ONE}"),
        "measure": command(f"{compare} --measure stuck_breaker=0 {ONE}"),
    }


def purchases():
    """Outages here are so brief that the first sample is precise, and no time limit applies."""
    keys = {"rates": "brief.csv", "stations": "none", "stuck_breaker": 0, "p": 0}
    year = gc.assess("five.m", at_mw=20, cascades=1, workers=1, out="year", **keys)
    mitigate = f"mitigate year --projects projects.csv --default-cost 3 {MONEY_FLAGS} {ONE}"
    return {
        "python": gc.mitigate(year, 4, projects="projects.csv", propose=False, **MONEY, **RUNNING),
        "command": command(f"{mitigate} --budget 4 --propose --save proposed.csv --report year"),
        "proposed.csv": pd.read_csv("proposed.csv"),
    }


def commands():
    log = "--time-column When --date-order day-first --decimal , --branch-column Line"
    rates = f"rates outages.csv {log} --id-column Id --where Kind!=Plan --encoding utf-8 --top 3"
    lines = [
        f"{rates} --duration-column Hours --years 2 --case five.m --out first.csv",
        f"{rates} --end-column Back --grid five.m --out second.csv",
        f"run --case five.m --model hidden --set p=0.2 --cascades 200 {ONE} --out hidden",
        f"estimate hidden --against outages.csv --point 0 {log}",
        "estimate outages.csv --sizes-from 5 --decimal ,",
        f"screen five.m --outages stuck-breakers --set stations=stations.csv {ONE}",
        f"screen five.m --outages towers --set projects=projects.csv {ONE}",
        "redispatch five.m --outage 6 --set projects=built.csv",
        f"adequacy five.m {TABLES} --set projects=built.csv --tolerance 0.3 --seconds 3600",
    ]
    found = {line: command(line) for line in lines}
    checked = command(f"check five.m --loading 1.1 {TABLES}")
    reading = {"time_column": "When", "date_order": "day-first", "branch_column": "Line"}
    return found | {
        "check": checked | {"findings": {row["topic"]: row for row in checked["findings"]}},
        "first.csv": pd.read_csv("first.csv"),
        "by duration": gc.estimators.outage_rates(
            log="outages.csv", grid="five.m", years=2, duration_column="Hours", **reading
        ),
        "by end": gc.estimators.outage_rates("outages.csv", end_column="Back", **reading),
    }


PARTS = {
    f"{part.__name__}_{name}": partial(part, name)
    for part in (stored, continued)
    for name in FIRST_COMMANDS
} | {part.__name__: part for part in (grids, models, assessments, comparisons, purchases, commands)}
