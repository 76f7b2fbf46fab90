"""`adequacy`: loss-of-load hours and expected energy not served, by sampling system states.

With H hours in the year, and S the least shed in MW in a random state,

    LOLH = H · P(S > 0)    and    EENS = H · E[S].
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridcascade.analyses.adequacy.causes import warn_if_implausible
from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.analyses.adequacy.states import AdaptiveStates
from gridcascade.engine.setup import Setup, set_up
from gridcascade.errors import InputError, note, unknown
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.adequacy_keys import KEYS, for_adequacy
from gridcascade.models.keys.parameters import POSITIVE, number, whole
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid, on_grid, studied
from gridcascade.network.grid import Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.store import Store
from gridcascade.sampling.floor import cut_off_mw
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.risk import Risk
from gridcascade.support import clock
from gridcascade.support.progress import Progress, metered
from gridcascade.support.threads import one_thread

_BATCH_NUMBERS = 150_000
"""The size of a batch in states times branches, which fits the processor's cache."""
_BRIEF_NUMBERS = 64_000
"""The size of a batch beside an assessment, in states times branches."""
_SLACK = 0.9
"""Sampling goes on while the interval lies below this share of what one outage is sure to lose."""
_FEWEST_EVENTS = 200
"""An interval's width is trusted only from this effective number of states that shed."""
FINEST_PRECISION = 1e-15
"""Floating-point numbers cannot hold a finer relative precision."""
NEGLIGIBLE_H = 0.1
"""A negligible LOLH: a twenty-fourth of the usual standard of one day in ten years."""


@dataclass(frozen=True, repr=False)
class Adequacy:
    lolh: Estimate
    eens_mwh: Estimate
    states: int
    hours: float
    stopped: str
    """Why the sampling stopped: `tolerance` or `time`."""

    def __repr__(self) -> str:
        return (
            f"<Adequacy: {self.lolh} hours and {self.eens_mwh} MWh a year, from {self.states:,} "
            "states>"
        )


def adequacy(
    grid: Grid | Run | str | os.PathLike[str],
    *,
    tolerance: float = 0.02,
    seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> Adequacy:
    """The load that the least-shed LP cannot serve in a year, given what is out. Nothing cascades.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes; or an assessment or its folder, whose
            grid, ratings and keys are then used.
        tolerance: Stop when both 95% intervals are within ± this share; or, if no load is ever
            lost, once 0.1 hours a year is ruled out.
        seconds: Or after so long.
        seed: Of the random numbers.
        progress: Called with the states so far, and how many it expects to need.
        **settings: The models' keys for rates, profile, loading and ratings. The first two are the
            grid's own unless given. `ratings="unlimited"` lifts the branches' limits, but their
            outages can still cut a bus off. For generation alone, also give rates of units only.

    Returns:
        The estimates `lolh`, hours with lost load a year, and `eens_mwh`; how many `states` were
        sampled; the `hours` in the year; and why it `stopped`.

    Example:
        >>> round(gc.adequacy("rts79", ratings="unlimited").lolh.value)
        9
    """
    for key in settings.keys() - KEYS:
        raise unknown("key", key, KEYS)
    tolerance = number(FINEST_PRECISION)("tolerance", tolerance)
    deadline = clock.now() + POSITIVE("seconds", seconds)
    seed = whole(0)("seed", seed)
    with metered("states", progress) as report, one_thread():
        if isinstance(grid, Run) or (isinstance(grid, str | os.PathLike) and Store(grid).holds_run):
            setup = _of_run(reader_of(grid), settings)
        else:
            setup = _of_grid(load_grid(grid), settings)
        if setup.model.storms:
            note("adequacy is that of fair weather: it leaves out the lines that storms put out")
        found = _sampled(setup, seed, tolerance, deadline, report)
    warn_if_implausible(on_grid(setup.grid, setup.model), found.lolh.value)
    if found.stopped == "time":
        note(f"the intervals are wider than ±{tolerance:.0%} after {seconds:g} s; raise --seconds")
    return found


def _of_run(reader: Reader, settings: dict[str, Any]) -> Setup:
    if settings:
        raise InputError(f"a run has its own keys; leave out {min(settings)}, or give a grid")
    point = reader.point(None)
    model = for_adequacy(reader.settled(point).model)
    _require_outages(on_grid(reader.grid, model))
    return Setup(reader.grid, model, reader.rating_mw(point), point.loading)


def _of_grid(grid: Grid, settings: dict[str, Any]) -> Setup:
    rates = "auto" if settings.keys() & {"contingencies", "stations"} else "case"
    keys: dict[str, Any] = {"rates": rates, "profile": "auto"} | settings
    model = Model(**keys)
    grid = studied(grid, model)
    _require_outages(on_grid(grid, model))
    if "stations" not in settings:
        note(
            "this leaves out the bus faults, stuck breakers and towers that `assess` adds; for an "
            "assessment's own outages, give its folder in place of the grid"
        )
    return set_up(grid, model, need_ratings=False)


def _require_outages(settled: OnGrid) -> None:
    if settled.failures is None or not settled.failures.unavailability.any():
        raise InputError("adequacy needs elements that are out at times; give rates with repair_h")


def _sampled(
    setup: Setup, seed: int, tolerance: float, deadline: float, report: Progress
) -> Adequacy:
    settled = on_grid(setup.grid, setup.model)
    failures = settled.failures
    assert failures
    shortfall = Shortfall(setup.simulator(0), failures, settled.hours, setup.loading)
    demand_mw = settled.total_demand_mw(setup.loading)
    sampler = AdaptiveStates(settled, setup.loading, seed)
    certain_mw = (failures.unavailability * cut_off_mw(settled, setup.loading)).max()
    risk = Risk()
    while True:
        states = sampler.draw(batch_size(setup.grid))
        shed_mw = shortfall.shed_mw(states.hour, states.out)
        sampler.learn(states, shed_mw)
        risk.add({"weight": states.weight, "shed_mw": shed_mw, "demand_mw": demand_mw[states.hour]})
        found = risk.blackout_probability(), risk.expected_shed()
        wanted = max(_states_needed(estimate, tolerance) for estimate in found)
        if not found[0].value:  # The bound on what was not seen falls as 1 / states.
            wanted = risk.cascades * found[0].high * YEAR_H / NEGLIGIBLE_H
        elif found[1].high < _SLACK * certain_mw:
            wanted = max(wanted, 2 * risk.cascades)
        report(risk.cascades, max(int(wanted), risk.cascades))
        if wanted <= risk.cascades or clock.now() > deadline:
            return indices_of(risk, settled, "tolerance" if wanted <= risk.cascades else "time")


def indices_of(risk: Risk, settled: OnGrid, stopped: str) -> Adequacy:
    year_h = settled.hours_per_year
    lolh, eens_mwh = risk.blackout_probability().times(year_h), risk.expected_shed().times(year_h)
    return Adequacy(lolh, eens_mwh, risk.cascades, year_h, stopped)


def brief_batch_size(grid: Grid) -> int:
    """Return how many states a batch of `SharedStates` draws from each of its distributions."""
    return int(np.clip(_BRIEF_NUMBERS / grid.n_branches / max(grid.n_branches / 3000, 1), 2, 300))


def batch_size(grid: Grid) -> int:
    return min(max(_BATCH_NUMBERS // grid.n_branches, 20), 4000)


def _states_needed(estimate: Estimate, tolerance: float) -> float:
    """Return the states needed for the tolerance, given that a width falls as 1 / √states."""
    if estimate.effective_events < _FEWEST_EVENTS:
        return estimate.cascades * _FEWEST_EVENTS / max(estimate.effective_events, 1.0)
    half = max(estimate.high - estimate.value, estimate.value - estimate.low)
    return estimate.cascades * (half / (tolerance * estimate.value)) ** 2
