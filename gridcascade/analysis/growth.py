"""`grow_ratings`: OPA's slow process, for its ratings or for its own sake."""

from dataclasses import replace

import pandas as pd

from gridcascade.engine import growth as process
from gridcascade.engine.setup import set_up
from gridcascade.engine.worker import one_thread
from gridcascade.formats.load import load_grid
from gridcascade.models.model import Model
from gridcascade.models.parameters import number, whole
from gridcascade.network.grid import Grid


def grow_ratings(
    grid: Grid | str,
    model: Model,
    *,
    days: int = process.DAYS,
    growth: float = process.GROWTH,
    upgrade: float = process.UPGRADE,
    seed: int = 0,
) -> tuple[Grid, pd.DataFrame]:
    """The grid with the ratings that it reaches from the model's, and its history by day.

    Each day has one cascade of `model`. Then demand and capacity are multiplied by `growth`, and
    if load was shed, the ratings of the branches that tripped after stage 0 by `upgrade`.
    Everything is given in units of the first day's demand.
    """
    grid = load_grid(grid)
    factor = number(1, 2)
    settings = whole(1)("days", days), factor("growth", growth), factor("upgrade", upgrade)
    with one_thread():
        simulator = set_up(grid, model).simulator(0)
        rating_mw, history = process.evolve(simulator, *settings, whole(0)("seed", seed))
    rows = [
        (cascade.shed_mw, sum(len(stage.trips) for stage in cascade.stages), line_loading)
        for cascade, line_loading in history
    ]
    table = pd.DataFrame(rows, columns=["shed_mw", "lines_out", "line_loading"])
    return replace(grid, rating_mw=rating_mw), table.rename_axis("day")
