"""How much an assessment rests on each figure of ours, by reweighting its cascades.

Multiply each entry's rate by r_j, and its odds of being out rise by the same factor. So a cascade
that entry e begins, while the entries in O are out, comes

    r_e · Π over O of r_j · Π over all j of (1 − U′_j) / (1 − U_j)

times as often. Nothing is simulated again. The second product spreads too widely if many of the
changed entries are out at once, and a storm's outages do not scale so: those cases are left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.formats.planning.classes import LINE, TIE, TRANSFORMER, UNIT
from gridcascade.models.on_grid import OnGrid
from gridcascade.models.reliability.outage_modes import BUS, STUCK, TOWER
from gridcascade.network.graph import membership
from gridcascade.runs.groups import Blackouts
from gridcascade.runs.reader import Reader
from gridcascade.sampling.stratified.base_cases import BaseCaseSampler
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.round_risk import mean_of_rounds
from gridcascade.support.arrays import FloatArray

FACTORS = (0.5, 2.0)
_MOST_OUT = 2.0
"""Of the changed entries, on average."""


class Sensitivity(NamedTuple):
    figure: str
    shed_mw: list[Estimate]
    """A year's, at each of the `FACTORS`; empty if reweighting cannot tell."""


def sensitivities(reader: Reader, blackouts: Blackouts) -> list[Sensitivity]:
    point = reader.point(0)
    settled = reader.settled(point)
    failures, table = settled.failures, blackouts.table
    changes = list(_changes(settled))
    if not (reader.design and failures and point.events_per_year and changes and len(table)):
        return []
    out = _already_out(reader, table.cascade.to_numpy())
    loss = (table.weight * table.shed_mw).to_numpy() * point.events_per_year / reader.round_size
    rounds = table.cascade.to_numpy() // reader.round_size
    true = failures.unavailability

    def reweighted(ratio: FloatArray) -> Estimate:
        log_ratio = np.log(ratio.clip(1e-300))
        log_factor = log_ratio[blackouts.modes] + out @ log_ratio
        log_factor -= np.log1p(true * (ratio - 1)).sum()  # 1 − U′ = (1 − U) / (1 + U (r − 1))
        totals = np.bincount(rounds, loss * np.exp(log_factor), rounds.max() + 1)
        return mean_of_rounds(totals[np.unique(rounds)], blackouts.cascades, reader.round_size)

    def is_valid(ratios: list[FloatArray]) -> bool:
        return bool(ratios) and all(true @ (ratio - 1) ** 2 <= _MOST_OUT for ratio in ratios)

    return [
        Sensitivity(figure, list(map(reweighted, ratios)) if is_valid(ratios) else [])
        for figure, ratios in changes
    ]


def _changes(settled: OnGrid) -> Iterator[tuple[str, list[FloatArray]]]:
    """Each figure, and the r_j at each of the `FACTORS`."""
    grid, model = settled
    failures = settled.failures
    assert failures
    kind = np.array([mode.kind for mode in failures.modes])
    is_typical = np.array([mode.is_typical for mode in failures.modes])
    is_line = (kind == LINE) & is_typical
    scaled = {
        "the rate of bus faults": (kind == BUS) & is_typical,
        f"stuck_breaker={model.stuck_breaker:g}": kind == STUCK,
        "the typical rates of lines": is_line | ((kind == TOWER) & is_line.any()),
        "the typical rate of transformers": (kind == TRANSFORMER) & is_typical,
        "the typical rate of bus ties": (kind == TIE) & is_typical,
        "the typical rates of units": (kind == UNIT) & is_typical,
    }
    for figure, which in scaled.items():
        is_mixed = (which & is_line).any() and (
            failures.storms or (is_line != (kind == LINE)).any()
        )
        if which.any():
            yield figure, [] if is_mixed else [np.where(which, f, 1.0) for f in FACTORS]
    if TOWER in kind:
        shares = [min(factor * model.common_mode, 1.0) for factor in FACTORS]
        others = [OnGrid(grid, replace(model, common_mode=share)).failures for share in shares]
        ratios = [
            other.per_year / failures.per_year
            for other in others
            if other and other.events == failures.events
        ]
        yield f"common_mode={model.common_mode:g}", ratios if len(ratios) == len(FACTORS) else []


def _already_out(reader: Reader, cascades: np.ndarray) -> sparse.csr_array:
    """These cascades by the entries. Their bases are drawn again, but not dispatched."""
    point, design = reader.point(0), reader.design
    settled = reader.settled(point)
    assert design and settled.failures
    strata = Strata(settled.grid, settled.failures, np.zeros(settled.grid.n_branches))
    draws = BaseCaseSampler(settled, point.loading, strata, design)
    bases, base_of = np.unique(design.base_of(cascades), return_inverse=True)
    seed = reader.record.scenario.seed
    out = [draws.draw(seed, *divmod(base, len(draws.slots))).out for base in bases.tolist()]
    return sparse.csr_array(membership(out, len(settled.failures.events))[base_of])
