"""`grow_ratings`: OPA's slow process, for its ratings or for its own sake."""

from dataclasses import replace

import pandas as pd

from gridcascade.engine.setup import set_up
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.parameters import number, whole
from gridcascade.models.model import Model
from gridcascade.models.on_grid import studied
from gridcascade.network.grid import Grid
from gridcascade.ratings import growth as process
from gridcascade.support.progress import metered
from gridcascade.support.threads import one_thread


def grow_ratings(
    grid: Grid | str,
    model: Model,
    *,
    days: int = process.DAYS,
    growth: float = process.GROWTH,
    upgrade: float = process.UPGRADE,
    seed: int = 0,
) -> tuple[Grid, pd.DataFrame]:
    """Let ratings evolve as in OPA: demand grows, and the branches behind blackouts are upgraded.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: Gives the first ratings, and one cascade a day.
        days: How long it goes on.
        growth: Multiplies demand and capacity each day.
        upgrade: After a blackout, multiplies the ratings of the branches that tripped past stage 0.
        seed: Of the random numbers.

    Returns:
        The grid with the final ratings, in units of the first day's demand; and a DataFrame of
        `shed_mw`, `lines_out` and `line_loading` by day. Emergency ratings that the model uses
        keep their ratio to the normal ones.

    Example:
        >>> grid, history = gc.grow_ratings("ieee118", gc.OPA(gamma=1.3), days=30)
        >>> history.shape
        (30, 3)
    """
    grid = studied(load_grid(grid), model)
    days = whole(1)("days", days)
    growth = number(1, 2)("growth", growth)
    upgrade = number(1, 2)("upgrade", upgrade)
    seed = whole(0)("seed", seed)
    with metered("days") as report, one_thread():
        simulator = set_up(grid, model).simulator(0)
        first_mw = simulator.normal_mw
        grown = process.evolve(
            simulator, days=days, growth=growth, upgrade=upgrade, seed=seed, report=report
        )
    if isinstance(simulator.model.emergency_ratings, str):
        grid = replace(
            grid,
            rating_b_mw=process.in_step(grid.rating_b_mw, first_mw, grown.rating_mw),
            rating_c_mw=process.in_step(grid.rating_c_mw, first_mw, grown.rating_mw),
        )
    return replace(grid, rating_mw=grown.rating_mw), pd.DataFrame(grown.days).rename_axis("day")
