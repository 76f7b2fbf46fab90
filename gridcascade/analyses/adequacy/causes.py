"""A warning for a loss-of-load expectation that no real system has, with its likely cause."""

import numpy as np
from scipy.special import ndtr

from gridcascade.errors import counted, note
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.models.keys.demand import Demand
from gridcascade.models.on_grid import OnGrid, switched_off
from gridcascade.sampling.floor import cut_off_mw

IMPLAUSIBLE_H = 240.0
"""A hundred times the usual standard of one day in ten years."""
_EXPLAINS = 0.5
"""A cause is named if it alone accounts for this share of the hours."""


def warn_if_implausible(settled: OnGrid, lolh: float) -> None:
    if lolh >= IMPLAUSIBLE_H:
        note(
            f"warning: load is short for {lolh:,.0f} hours a year, where the usual standard is "
            f"2.4. {_cause(settled, lolh / YEAR_H)}"
        )


def _cause(settled: OnGrid, probability: float) -> str:
    grid, model = settled
    failures = settled.failures
    assert failures
    loading = Demand.of(model).loading_on(grid)
    unavailability = failures.unavailability

    # The capacity that is out is taken as normal: P(short) = Φ((mean − margin) / deviation).
    mean_mw = unavailability @ failures.capacity_mw
    deviation_mw = np.sqrt((unavailability * (1 - unavailability)) @ failures.capacity_mw**2)
    margin_mw = settled.margin_mw(loading)
    lacks_capacity = settled.hour_shares @ ndtr((mean_mw - margin_mw) / max(deviation_mw, 1e-9))
    cuts_off = cut_off_mw(settled, loading) > 0
    is_cut_off = 1 - np.prod(1 - unavailability[cuts_off])

    if is_cut_off >= max(_EXPLAINS * probability, lacks_capacity):
        return (
            f"The cause is load with a single feed: {counted(int(cuts_off.sum()), 'outage')} cut "
            "some off until the repair ends, and an hour counts however little is lost. Check "
            "their rates and repair times, and go by the energy"
        )
    if lacks_capacity >= _EXPLAINS * probability:
        cause = (
            f"The cause is too little generation: capacity less demand falls to "
            f"{margin_mw.min():,.0f} MW, and {mean_mw:,.0f} MW is under repair on average"
        )
    else:
        cause = "The cause is the network, which cannot deliver this demand within its ratings"
    remedies = []
    if not settled.hours:
        remedies.append("One hour's demand lasts all year, so give --set profile=FILE")
    if (off := switched_off(grid)).any():
        remedies.append(
            f"The file has {counted(int(off.sum()), 'generator')} off, which "
            "--set commitment=hourly would start"
        )
    return ". ".join([cause, *(remedies or ["Check the demand, the capacities and the ratings"])])
