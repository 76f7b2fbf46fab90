"""What each solver and fast path buys: the same work with it, and with it switched off.

    python scripts/ablation.py [NAME ...]

Times are the processor's, in this process, and the least of a few tries.
"""

import sys
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmark import MATPOWER, PGLIB, TEXAS, round_rates

import gridcascade as gc
from gridcascade.network.graph import Connections
from gridcascade.redispatch.security.lp import ByFactors
from gridcascade.redispatch.solvers.reference import ReferenceCentre
from gridcascade.redispatch.solvers.sifted_lp import SiftedLP
from gridcascade.redispatch.solvers.whole_lp import WholeLP


class Trial(NamedTuple):
    work_done: str
    work: Callable[[], object]
    replaced: dict[str, Any]
    """What switches it off, by its path below `gridcascade`."""


def trials() -> dict[str, Trial]:
    def run(grid: Any, model: Any, cascades: int, **options: Any) -> Callable[[], object]:
        return partial(gc.simulate, grid, model, cascades=cascades, workers=1, **options)

    polish = gc.load_grid(PGLIB / "pglib_opf_case2383wp_k.m")
    texas = gc.load_grid(TEXAS)
    year = gc.Planning(
        rates=round_rates(texas, buses=False), profile=MATPOWER / "scenarios_ACTIVSg2000.m"
    )
    heavy = gc.OPA(gamma=1.3, p1=0.5)
    hidden = "`hidden`, 118 buses", run("ieee118", gc.HiddenFailure(p=0.05), 20_000)
    timed = "`timed`, 2,383 buses", run(polish, gc.Timed(k=30), 60)
    plain_timed = (
        "`timed` with random loads, 2,383 buses",
        run(polish, gc.Timed(k=30, gamma=1.001), 60),
    )
    a_year = "a year of Texas", run(texas, year, 30)
    adequacy = "`adequacy`, `rts-gmlc`", partial(gc.adequacy, "rts-gmlc", tolerance=0.25)
    choice = "redispatch.solvers.choice"
    secure = "redispatch.security.secure"
    shortfall = "analyses.adequacy.shortfall"
    return {
        "CompiledWholeLP": Trial(
            "`opa` with `reserve`, 118 buses",
            run("ieee118", gc.OPA(gamma=1.3, p1=0.5, reserve=1), 200),
            {f"{choice}.CompiledWholeLP": WholeLP},
        ),
        "CompiledSiftedLP": Trial(
            "`opa`, 2,383 buses",
            run(polish, gc.OPA(), 100),
            {f"{choice}.CompiledSiftedLP": SiftedLP},
        ),
        "SiftedLP": Trial(
            "a base dispatch, 2,383 buses",
            partial(gc.least_shed, polish),
            {"redispatch.solvers.sifted_lp.MAX_ROUNDS": 0},
        ),
        "CentreLP": Trial(
            "`sase-lab`, 118 buses",
            run(gc.load_grid("case118"), gc.SASELab(demand_ratio=0.7), 20),
            {f"{choice}.CentreLP": ReferenceCentre},
        ),
        "Lockstep": Trial(
            "heavy `opa`, 118 buses",
            run("ieee118", heavy, 1000),
            {"sampling.lockstep.SERVED_KEYS": frozenset()},
        ),
        "Sampler.many": Trial(*hidden, {"engine.simulator.Simulator.yearly_starts": 10**9}),
        "StateCache": Trial(*hidden, {"engine.states.StateCache.get": lambda _, s, solve: solve()}),
        "star_mesh": Trial(*plain_timed, {"network.flow.star_mesh.flow_mw": lambda *_: None}),
        "union_find": Trial(*plain_timed, {"network.flow.union_find.islands": _islands_by_scipy}),
        "engine/compiled": Trial(*timed, {"engine.compiled.served.SERVED_KEYS": frozenset()}),
        "ByPivots": Trial(*a_year, {f"{secure}.ByPivots": ByFactors}),
        "ByFactors": Trial(
            *a_year, {f"{secure}._MOST_ENTRIES": 0, f"{secure}._MOST_ENTRIES_PER_BRANCH": 0}
        ),
        "OutageScreen.after": Trial(*a_year, {f"{secure}._LARGE_GRID_BRANCHES": 10**9}),
        "Shortfall": Trial(*adequacy, {f"{shortfall}._MOST_FACTORS": 0}),
        "PairSieve": Trial(
            "`screen`, `rts-gmlc`",
            partial(gc.screen, "rts-gmlc", gc.Planning(), workers=1),
            {"analyses.contingencies.pairs.SERVED_KEYS": frozenset()},
        ),
    }


def _islands_by_scipy(grid: gc.Grid, in_service: Any) -> Any:
    return _connections(grid).islands(in_service)


_connections = cache(Connections)


def _seconds(work: Callable[[], object], tries: int) -> float:
    times = []
    for _ in range(tries):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore", gc.Note)
    print("| Fast path | Work | With it | Gain |\n|---|---|---|---|")
    for name, trial in trials().items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        with_s = _seconds(trial.work, 3)
        with ExitStack() as stack:
            for path, value in trial.replaced.items():
                stack.enter_context(patch(f"gridcascade.{path}", value))
            without_s = _seconds(trial.work, 2)
        print(f"| `{name}` | {trial.work_done} | {with_s:.2f} s | {without_s / with_s:.1f}× |")


if __name__ == "__main__":
    main()
