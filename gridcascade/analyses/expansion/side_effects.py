"""What a project does beside its gain: to N-1 security, and to a load that it adds itself."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gridcascade.analyses.adequacy.beside import beside_cascades
from gridcascade.analyses.paired.rounds import quietly
from gridcascade.analyses.paired.variants import Option, Study
from gridcascade.network.events import Event
from gridcascade.sampling.recipe import Sampling
from gridcascade.stats.intervals import Estimate, summed
from gridcascade.stats.round_risk import over_rounds
from gridcascade.support.arrays import FloatArray, as_shares

_ROUNDS = 12


def insecure_outages(study: Study, options: list[Option]) -> set[int]:
    """Return the branches whose single outage no dispatch can secure, at the peak demand."""
    with quietly():
        setup = study.setup(options)
        model = setup.model if setup.model.security else replace(setup.model, security="n-1")
        simulator = replace(setup, model=model).simulator(0)
        settled, security = simulator.settled, simulator.bases.scheduler.security
        assert security
        peak = int(settled.total_demand_mw(setup.loading).argmax()) if settled.hours else -1
        base = simulator.bases.at(Event(hour=peak), 0)
        return set(security.violations(base).outage.tolist())


def own_losses(study: Study, seed: int, option: Option) -> dict[str, Estimate]:
    """Return the MW and the MWh a year that the load which a project adds loses itself.

    At a bus with other load, the added load takes its share of each loss by demand.
    """
    from gridcascade.sampling.stratified.pilot import design_for  # It loads the compiler.

    with quietly():
        setup = study.setup([option])
        if setup.model.switching_h is None:
            nominal: dict[str, Any] = dict.fromkeys(("switching_h", "restart_h"), study.restore_h)
            setup = replace(setup, model=replace(setup.model, **nominal))
        added_mw = setup.loading * (setup.grid.demand_mw - study.grid.demand_mw).clip(0)
        sampling = Sampling(setup, seed, True, design=design_for(setup.simulator(), 1))
        sampler, size = sampling.sampler(), sampling.round_size
        arrays, which, events, energy = sampler.drawn(0, _ROUNDS * size)
        _, shortage = beside_cascades(setup, seed, 0.2, np.inf)
    assert energy and shortage
    settled = sampler.simulator.settled

    @cache
    def share_at(hour: int) -> FloatArray:
        demand_mw, _ = settled.demand_and_ceiling_mw(setup.loading, hour)
        return np.asarray((added_mw / np.maximum(demand_mw, 1e-9)).clip(max=1))

    owner = np.arange(len(arrays.weight)).repeat(arrays.buses_out)
    rows = np.flatnonzero(added_mw[arrays.bus])
    share = np.zeros(len(owner))
    share[rows] = [share_at(events[owner[row]].hour)[arrays.bus[row]] for row in rows]

    def by_round(by_row: FloatArray) -> FloatArray:
        by_cascade = arrays.weight * np.bincount(owner, share * by_row, len(arrays.weight))
        return np.asarray(by_cascade[which].reshape(_ROUNDS, size).mean(axis=1))

    # Before the switching, a shortage that follows a cascade is in both samples.
    overlap = energy.shortage_mwh[owner] * arrays.bus_shed_mw / arrays.shed_mw[owner]
    shed, sudden = (
        over_rounds(by_round(values), len(which)).times(settled.events_per_year or 0.0)
        for values in (arrays.bus_shed_mw, (energy.bus_mwh - overlap))
    )
    by_hour = zip(shortage.hour.tolist(), as_shares(shortage.energy_mwh), strict=True)
    mwh = sum(part * float(shortage.bus_mwh @ share_at(hour)) for hour, part in by_hour)
    below, above = map(float, shortage.half_widths(mwh))
    short = replace(sudden, value=mwh, low=mwh - below, high=mwh + above)
    return {"own_mw_per_year": shed, "own_eens_mwh": replace(summed(sudden, short), warning=None)}
