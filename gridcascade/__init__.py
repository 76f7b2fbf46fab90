"""Cascading blackouts in power grids: simulation, estimation and mitigation.

import gridcascade as gc
run = gc.simulate(gc.load_grid("ieee118"), gc.HiddenFailure(p=0.01), cascades=100_000, seed=1)
run.exceedance(500)
"""

from typing import TYPE_CHECKING

from gridcascade.lazy import exporter

if TYPE_CHECKING:
    from gridcascade import estimators, report, theory
    from gridcascade.analysis.bounds import enumerate_risk
    from gridcascade.analysis.chemistry import random_chemistry
    from gridcascade.analysis.growth import grow_ratings
    from gridcascade.analysis.outage import least_shed
    from gridcascade.analysis.screening import screen
    from gridcascade.errors import InputError, Note, RunStopped
    from gridcascade.estimators.branching import estimate
    from gridcascade.estimators.intervals import Estimate
    from gridcascade.formats.load import load_grid
    from gridcascade.mechanisms.seam import GridState
    from gridcascade.mitigation.comparison import compare
    from gridcascade.mitigation.relays import mitigate
    from gridcascade.models.presets import OPA, SASE, HiddenFailure, Timed
    from gridcascade.network.flow import dc_flow
    from gridcascade.network.grid import Grid
    from gridcascade.runs.run import Run, open_run
    from gridcascade.runs.simulate import simulate

__all__ = [
    "OPA",
    "SASE",
    "Estimate",
    "Grid",
    "GridState",
    "HiddenFailure",
    "InputError",
    "Note",
    "Run",
    "RunStopped",
    "Timed",
    "compare",
    "dc_flow",
    "enumerate_risk",
    "estimate",
    "estimators",
    "grow_ratings",
    "least_shed",
    "load_grid",
    "mitigate",
    "open_run",
    "random_chemistry",
    "report",
    "screen",
    "simulate",
    "theory",
]

__getattr__, __dir__ = exporter(
    __name__,
    ("estimators", "report", "theory"),
    analysis__bounds="enumerate_risk",
    analysis__chemistry="random_chemistry",
    analysis__growth="grow_ratings",
    analysis__outage="least_shed",
    analysis__screening="screen",
    errors="InputError Note RunStopped",
    estimators__branching="estimate",
    estimators__intervals="Estimate",
    formats__load="load_grid",
    mechanisms__seam="GridState",
    mitigation__comparison="compare",
    mitigation__relays="mitigate",
    models__presets="OPA SASE HiddenFailure Timed",
    network__flow="dc_flow",
    network__grid="Grid",
    runs__run="Run open_run",
    runs__simulate="simulate",
)
