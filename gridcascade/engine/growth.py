"""OPA's slow process: demand grows, and the branches that blackouts blame are upgraded."""

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.engine.chooser import RandomChooser
from gridcascade.engine.records import Cascade
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.streams import cascade_keys
from gridcascade.models.presets import OPA

GROWTH_MODEL = OPA(gamma=1.3, p0=0.001, p1=0.5)
"""What `ratings=grown` simulates."""
DAYS = 3000
GROWTH = 1.0005
UPGRADE = 1.05


def evolve(
    simulator: Simulator,
    days: int = DAYS,
    growth: float = GROWTH,
    upgrade: float = UPGRADE,
    seed: int = 0,
) -> tuple[FloatArray, list[tuple[Cascade, float]]]:
    """The final ratings, and each day's cascade and mean line loading.

    Demand and capacity grow alike, so in units of today's demand it is the ratings that shrink.
    """
    rating = simulator.base.rating_mw
    history = []
    for key in cascade_keys(seed, np.arange(days)).tolist():
        cascade = simulator.cascade(RandomChooser(key), key)
        base = simulator.base
        loading = (abs(base.flow_mw) / rating)[base.topology.in_service & np.isfinite(rating)]
        history.append((cascade, float(loading.mean())))
        rating = rating / growth
        if cascade.shed_mw:
            rating[[trip.branch for stage in cascade.stages[1:] for trip in stage.trips]] *= upgrade
        simulator.rerate(rating)
    return rating, history
