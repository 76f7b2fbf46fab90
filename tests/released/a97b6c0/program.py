"""A user's program, written against commit a97b6c0. It must keep working, so never edit it."""

import dataclasses
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import command, shape
from matplotlib.figure import Figure

import gridcascade as gc

UNDOCUMENTED = {
    *("arrays", "branch_indices", "injection_mw", "calm_share", "changed", "control"),
    *("dispatcher", "initiating_key", "mechanisms", "own_mechanisms", "parameters", "started_by"),
}
"""Methods that the manual does not name. Their signatures are held, but not their results."""

RUN = "run --workers 1 --seed 2 --cascades 12"
FIRST_COMMANDS = {
    "opa": f"{RUN} --case ieee118 --model opa --set gamma=1.3 --set p1=0.4 --loading 1,1.1",
    "hidden": f"{RUN} --case wscc179 --model hidden --set p=0.1 --set line_loading=0.79",
    "sase": f"{RUN} --case case118 --model sase --set demand_ratio=0.7 --set max_stages=6",
    "timed": f"{RUN} --case ieee300 --model timed --set ratings=margin --set margin=0.6",
    "importance": f"{RUN} --case five.m --model hidden --set pilot_stages=200 --importance",
    "importance_opa": f"{RUN} --case five.m --model opa --set gamma=1.3 --importance",
    "composed": f"{RUN} --case five.m --model opa+hidden+sagging:Sag --plugin sagging.py "
    "--set contingencies=list.csv --sweep at_rating=0.1,0.4",
}
LOG = {
    "time_column": "When",
    "id_column": "Id",
    "where": "Kind=Auto",
    "cascade_gap_s": 7200,
    "stage_gap_s": 30,
    "date_order": "day-first",
    "decimal": ",",
    "encoding": "utf-8",
}
LOG_FLAGS = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in LOG.items())


def five_buses():
    return gc.Grid(
        name="five",
        base_mva=100.0,
        bus_id=[1, 2, 3, 4, 5],
        bus_name=["a", "b", "c", "d", "e"],
        area=[1, 1, 2, 2, 2],
        bus_in_service=[True] * 5,
        demand_mw=[0, 40, 50, 30, 20],
        reference_angle_rad=[0, *[np.nan] * 4],
        branch_name=["ab", "ac", "bc", "bd", "cd", "de", "ad"],
        from_bus=[0, 0, 1, 1, 2, 3, 0],
        to_bus=[1, 2, 2, 3, 3, 4, 3],
        reactance_pu=[0.1, 0.2, 0.15, 0.25, 0.12, 0.1, 0.4],
        tap=[1, 1, 1, 1.02, 1, 1, 1],
        shift_rad=[0, 0, 0.001, 0, 0, 0, 0],
        rating_mw=[75, 52, 30, 35, 45, 30, 28],
        rating_b_mw=[80, 60, 35, 40, 50, 35, 30],
        rating_c_mw=[90, 70, 40, 45, 55, 40, np.inf],
        in_service=[True] * 7,
        unit_bus=[0, 2],
        output_mw=[100, 40],
        capacity_mw=[160, 70],
        unit_in_service=[True, True],
        notes=("made by hand",),
    )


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
        "ratings": run.ratings(point=0).tolist(),
        "replay": command(f"replay runs/{name} 5 --plugin sagging.py"),
    }
    shutil.copytree(f"runs/{name}", "copy")
    command(f"{FIRST_COMMANDS[name]} --out runs/{name} --resume")
    command(f"{FIRST_COMMANDS[name]} --out runs/{name} --resume --cascades 20")
    command("run --resume --out copy --cascades 20 --workers 1 --plugin sagging.py")
    command(f"run runs/{name}/run.json --out again --workers 1 --plugin sagging.py")
    command(f"{FIRST_COMMANDS[name]} --out anew")
    for folder in (f"runs/{name}", "copy", "again", "anew"):
        found[folder] = course(gc.open_run(folder))
    return found


def grids():
    grid = five_buses()
    weaker = dataclasses.replace(grid, rating_mw=0.8 * grid.rating_mw)
    # As a user keeps the first six branches: every array that the release has, and no other.
    per_branch = ["branch_name", "from_bus", "to_bus", "reactance_pu", "tap", "shift_rad"]
    per_branch += ["rating_mw", "rating_b_mw", "rating_c_mw", "in_service"]
    read = gc.load_grid(case="five.m")
    fewer = dataclasses.replace(read, **{name: getattr(read, name)[:6] for name in per_branch})
    per_unit = ["unit_bus", "output_mw", "capacity_mw", "unit_in_service"]
    one_unit = dataclasses.replace(read, **{name: getattr(read, name)[:1] for name in per_unit})
    model = gc.OPA(gamma=1.2, p0=0.1, p1=0.5)
    grown, history = gc.grow_ratings(
        grid=grid, model=model, days=20, growth=1.01, upgrade=1.1, seed=1
    )
    return {
        "grid": grid,
        "read": read,
        "hash": [grid.hash, *(gc.load_grid(n).hash for n in ("ieee118", "ieee300", "wscc179"))],
        "graph": grid.to_networkx(),
        "flow": gc.dc_flow(grid=grid, outage=[3, "ad"]),
        "fewer": gc.dc_flow(fewer),
        "one unit": gc.least_shed(one_unit, [1]),
        "shed": gc.least_shed(grid=weaker, outage=[1, "generator 2"], loading=1.1, reserve=0.5),
        "grown": [grown.rating_mw, history],
        "messages": [
            issubclass(gc.InputError, ValueError),
            issubclass(gc.RunStopped, RuntimeError),
            issubclass(gc.Note, UserWarning),
        ],
    }


class Watcher:
    """A mechanism that uses all that a state offers."""

    rule = "weighted"
    cause = "watched"

    def trip_probability(self, state: gc.GridState):
        near = state.neighbours(branches=state.last_trips + state.tripping)
        stress = abs(state.flow_mw) / state.rating_mw + (state.excess_mw > 0)
        calm = 1 + state.stage + state.island + (state.memory or 0) + np.nan_to_num(state.time_s)
        at_risk = near & state.live & state.in_service
        return at_risk * np.minimum(stress, 1) / calm / state.grid.n_branches

    def remember(self, state):
        return len(state.last_trips)


def models():
    shared = [
        {"loading": 1.1, "gamma": 1.2, "regions": 2, "k": [1, 2]},
        {"demand_ratio": 0.7, "gamma": 1.1, "regions": "area", "lose": "bus"},
        {"ratings": "margin", "margin": 0.4, "uprate": {3: 1.5}, "lose": "generator"},
        {"ratings": "n-1", "line_loading": 0.6, "dispatch": "economic", "tie_break_seed": 3},
        {"ratings": "rate_b", "reserve": 0.3, "theta": 0.1, "solver": "highs", "p0": 0.3},
        {"ratings": "rate_c", "outage": [1], "max_stages": 2, "solver": "reference"},
        {"ratings": "classes", "contingencies": {(1, 2): 0.4, (7,): 0.5}, "pilot_stages": 10},
        {"ratings": "file", "dispatch": "min-change", "k": 1, "also": [Watcher()]},
    ]
    own = {
        gc.OPA: {"p1": 0.5, "threshold": 0.9},
        gc.HiddenFailure: {"p": 0.3, "sure_trip": 1.2, "redispatch_every": 2},
        gc.SASE: {"e": 0.3, "misoperation": 0.2},
        gc.Timed: {
            "delay_s": 5,
            "time_limit_s": 100,
            "ramp": 0.2,
            "min_ramp_mw": 2,
            "redispatch_interval_s": 30,
        },
    }
    found = {"grown": gc.least_shed(five_buses(), ratings="grown").rating_mw}
    for kind, keys in own.items():
        for index, more in enumerate(shared):
            run = gc.simulate(five_buses(), kind(**keys, **more), cascades=8, workers=1)
            found[f"{kind.__name__} {index}"] = course(run)
    model = dataclasses.replace(gc.OPA(p1=0.3), loading=1.2)
    return found | {"keys": [model.p1, model.loading, model == gc.OPA(p1=0.3, loading=1.2)]}


def runs():
    from distributed import Client, LocalCluster

    grid, model, calls = five_buses(), gc.HiddenFailure(p=0.2, pilot_stages=50), []
    run = gc.simulate(
        grid=grid,
        model=model,
        cascades=10,
        seed=4,
        sweep={"loading": [1.0, 1.1]},
        importance=True,
        out="run",
        resume=True,
        workers=1,
        progress=lambda done, total: calls.append((done, total)),
    )
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster) as client:
        on_cluster = gc.simulate(grid, model, cascades=10, client=client)
        address = cluster.scheduler_address
        scheduled = command(f"run --case five.m --cascades 10 --scheduler {address} --out far")
    by_hand = gc.Estimate(
        value=1.0, low=0.5, high=2.0, cascades=9, effective_size=8, effective_events=4, warning=None
    )
    written = json.loads(Path("run/run.json").read_text())
    return tables(run) | {
        "about": [run.folder, run.finished, run.planned, run.complete, run.swept, calls[-1]],
        "record": {key: written[key] for key in ("complete", "seed", "scenario", "points", "grid")},
        "parquet": pd.read_parquet("run/stages"),
        "points": run.points,
        "ratings": run.ratings(point=1),
        "exceedance": run.exceedance(at_mw=20, point=1),
        "expected": run.expected_shed(point=0),
        "summary": run.summary(),
        "replay": run.replay(cascade=3, point=1),
        "cluster": [course(on_cluster), scheduled],
        "estimate": [by_hand, float(by_hand), str(by_hand)],
        "bounds": gc.enumerate_risk(
            grid=grid,
            model=model,
            at_mw=[20, 60],
            tolerance=1e-3,
            seconds=3600,
            memory_mb=500,
            sequences=1,
        ),
    }


def estimates():
    model = gc.OPA(gamma=1.3, p0=0.2, p1=0.5)
    sweep = {"loading": [0.8, 1.0, 1.2, 1.4]}
    run = gc.simulate(five_buses(), model, cascades=60, sweep=sweep, workers=1, out="run")
    found = gc.estimate(
        source=run, max_stages=4, saturation_lines=6, saturation_shed=0.9, tolerance_mw=0.01
    )
    outages = run.outages.query("point == 2")
    fit = gc.estimators.fit_sase(source=run, point=2)
    sizes = 1 / np.linspace(0.01, 1, 50)
    weights = np.linspace(1, 2, 50)
    return {
        "point": found.points[2],
        "knee": [found.critical_loading, gc.estimators.critical_loading(source="run")],
        "knee of a log": gc.estimators.critical_loading(
            run.stages.merge(run.points.reset_index()), where=()
        ),
        "table": found.table(),
        "log": gc.estimate("log.csv", **LOG).table(),
        "graph": gc.estimators.interaction_graph(source=run, point=2),
        "graph of a log": gc.estimators.interaction_graph("log.csv", branch_column="Line", **LOG),
        "fit": shape(fit.parameters),
        "distance": [fit.distance(run, 1, empirical=True), fit.chain.lines],
        "counts": [fit.start, fit.visits, fit.stops, fit.size(empirical=True).mean()],
        "fit of a table": gc.estimators.fit_sase(outages, lines=7).visits,
        "tail": gc.estimators.fit_tail(sizes=sizes, weights=weights, start=1.5),
        "bins": gc.estimators.variable_bins(sizes=sizes, weights=weights, min_width=2, min_count=9),
    }


def remedies():
    grid, model = five_buses(), gc.HiddenFailure(p=0.2, pilot_stages=50)
    running = {"workers": 1, "progress": lambda done, total: None}
    run = gc.simulate(grid, model, cascades=400, sweep={"reserve": [0.1, 0.2]}, workers=1)
    return {
        "screen": gc.screen(grid=grid, model=gc.Timed(ramp=0.2), order=2, **running),
        "chemistry": gc.random_chemistry(
            grid=grid, model=gc.Timed(), order=3, at_mw=30, trials=6, seed=1, **running
        ),
        "mitigate": gc.mitigate(
            run=run,
            budget=2.5,
            at_mw=20,
            costs="costs.csv",
            upgraded_p=0.01,
            point=1,
            cascades=300,
            **running,
        ),
        "compare": gc.compare(
            grid=grid,
            model=model,
            measures={"more": {"reserve": 0.3}},
            cascades=200,
            seed=2,
            large_mw=30,
            importance=True,
            **running,
        ),
    }


def distribution(sizes):
    k = [0, 2, 5]
    return [
        *(sizes.pmf(k=k), sizes.logpmf(k=k), sizes.cdf(k=k), sizes.sf(k=k), sizes.ppf(q=0.7)),
        *(sizes.support(), sizes.mean(), sizes.var(), sizes.std()),
        sizes.rvs(size=3, random_state=0),
    ]


def theory():
    t = gc.theory
    cascade = t.Cascade(n=8, d=0.1, p=0.08)
    loads = t.Cascade.from_loads(n=9, low=0.2, high=0.9, fail=1, disturbance=0.2, transfer=0.05)
    poisson = t.GeneralizedPoisson(theta=1.2, lam=0.5)
    general = t.GeneralizedCascade(increments=[0.1, 0.05, 0.15, 0.05, 0.25])
    process = t.BranchingProcess(lam=0.4, theta=0.04, var_initial=0.002, var_offspring=0.01)
    chain = t.SaseChain.parametric(
        lines=12,
        a1=0.5,
        a2=0.2,
        a3=0.6,
        a4=0.1,
        beta=30,
        gamma=9,
        weights=[2, 1, 0.5, 0.1],
        step_min=0.2,
    )
    chain = t.SaseChain(stop=chain.stop, move=chain.move, step_min=0.2)
    start = {"failures": 3, "capacity_mw": 80}
    return {
        "cascade": distribution(cascade),
        "its kin": [loads, t.Cascade.at_loading(loading=0.8, n=50, transfer=0.008)],
        "its stages": [cascade.stage_pmf(failures=[1, 2]), cascade.pmf_by_recursion(r=3)],
        "its limit": [cascade.branching_limit(), cascade.simulate(size=3, random_state=1)],
        "poisson": [poisson.pmf(k=2), poisson.cdf(k=2), poisson.sf(k=2), poisson.mean()],
        "its draws": poisson.rvs(size=3, random_state=1),
        "general": [distribution(general), general.simulate(size=3, random_state=1)],
        "exactly": [general.pmf_by_triangular_system(), general.pmf_by_polynomials()],
        "bounds": [general.polynomial(k=2), general.lower_bounds()],
        "process": [
            [process.pdf(y=0.1, method=method), process.cdf(y=0.1, method=method)]
            for method in ("exact", "post-widder")
        ],
        "its moments": [process.sf(y=0.2, method="exact"), process.mean(), process.var()],
        "its parts": [process.never_stops, process.initial.mean(), process.offspring.mean()],
        "its stages drawn": process.simulate(size=2, stages=3, random_state=1),
        "its totals drawn": process.rvs(size=2, random_state=1),
        "chain": [distribution(chain.size(**start)), chain.transition_matrix().sum(axis=0)],
        "from a mixture": chain.size_from(start=np.full((13, 5), 1 / 65)).mean(),
        "its risk": [chain.rho(size=6, **start), chain.severity(**start), chain.lines],
        "in time": chain.blackout_probability(time_min=[0.5, 2], size=6, **start),
        "its path": chain.sample_path(**start, random_state=2),
    }


def plots():
    model = gc.OPA(p0=0.2, p1=0.5)
    run = gc.simulate(five_buses(), model, cascades=200, sweep={"loading": [1, 1.2]}, workers=1)
    r, axes = gc.report, Figure().subplots(6)
    drawn = [
        r.plot_exceedance(run=run, ax=axes[0]),
        r.plot_risk(run=run, ax=axes[1]),
        r.plot_propagation(run=run, ax=axes[2]),
        r.plot_branches(run=run, ax=axes[3], role="spread", point=1, at_mw=10),
        r.plot_interactions(run=run, ax=axes[4], point=1, at_mw=10),
        r.plot_grid(run=run, ax=axes[5], cascade=3, point=1),
    ]
    page = r.write_report(run=run, path="page.html")
    return {
        "drawn": [ax is given and ax.has_data() for ax, given in zip(drawn, axes, strict=True)],
        "risk": axes[1].lines[0].get_xydata(),
        "page": [page, page.is_file()],
    }


def by(name, rows):
    """A list that later releases may lengthen."""
    return {row[name]: row for row in rows}


def commands():
    own = "--plugin sagging.py"
    scenario = f"--case five.m --model hidden --loading 1.1 --outage 3 --set p=0.2 --seed 1 {own}"
    lines = [
        "run sweep.toml --out swept --workers 1 --no-importance",
        f"run {scenario} --sweep reserve=0.1,0.2 --cascades 300 --workers 1 --out run --report",
        "risk run --at 20,60",
        f"replay run 7 --point 1 {own}",
        "report swept",
        "export swept --csv tables --overwrite",
        f"enumerate point.toml {scenario} --sweep reserve=0.1,0.2 --at 20 --tolerance 1e-3 "
        "--seconds 3600 --memory-mb 500 --top 2 --cascades 5 --workers 1 --no-importance",
        "enumerate point.toml --importance --tolerance 0.01",
        f"screen five.m --order 2 --top 3 --csv pairs.csv --model timed --loading 1.05 {own} "
        "--set ramp=0.2 --workers 1",
        "screen five.m --order 3 --at 30 --trials 5 --seed 1 --workers 1",
        "mitigate run --budget 2.5 --at 20 --costs costs.csv --upgraded-p 0.01 --cascades 200 "
        f"--point 1 --workers 1 {own}",
        f"compare point.toml {scenario} --measure reserve=0.3 --large 30 --cascades 100 "
        "--workers 1 --no-importance",
        "compare point.toml --measure p=0.1 --cascades 100 --workers 1 --importance",
        f"estimate log.csv {LOG_FLAGS} --max-stages 3 --saturation-lines 5 "
        "--saturation-shed 500 --tolerance-mw 1",
        f"interactions log.csv {LOG_FLAGS} --branch-column Line --top 2",
        "interactions run --point 0",
        "flow five.m --outage 3,7",
        "redispatch five.m --outage 1 --loading 1.1 --set dispatch=min-change",
        "theory cascade --n 8 --d 0.1 --p 0.08",
        "theory generalized --increments 0.1,0.05,0.2",
        "theory branching --lam 0.4 --theta 0.04 --var-initial 0.002 --var-offspring 0.01 "
        "--at 0.1,0.2 --method post-widder",
        "theory sase --lines 12 --a 0.5,0.2,0.6,0.1 --beta 30 --gamma 9 --failures 3 "
        "--capacity-mw 80 --size 6 --minutes 1,2",
    ]
    found = {line: command(line) for line in lines}
    for flag in ("--n-1", "--no-n-1"):
        checked = command(f"check five.m {flag}")
        found[f"check {flag}"] = checked | {"findings": by("topic", checked["findings"])}
    for name in ("opa", "hidden", "sase", "timed"):
        found[f"keys {name}"] = by("key", command(f"keys {name}")["keys"])
    for path in ("pairs.csv", "tables/cascades.csv", "tables/stages.csv", "tables/outages.csv"):
        found[path] = pd.read_csv(path).head(8)
    return found | {
        "cases": by("name", command("cases")["cases"]),
        "fitted": shape(command("theory sase run --point 0 --empirical --against swept")),
        "exit codes": [
            command(line, as_json=False) for line in ("--version", "--help", "-h", "flow no.m")
        ],
    }


PARTS = {f"stored_{name}": partial(stored, name) for name in FIRST_COMMANDS} | {
    part.__name__: part
    for part in (grids, models, runs, estimates, remedies, theory, plots, commands)
}
