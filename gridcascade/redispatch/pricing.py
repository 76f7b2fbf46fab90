"""What the LP pays for each of its variables, and how ties between optima are broken."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcascade.network.grid import Grid
from gridcascade.redispatch.offers import FIRM, Offers, offers_of
from gridcascade.redispatch.relaxation import OVERLOAD_PRICE
from gridcascade.support.arrays import FloatArray, IntArray

LOAD_VALUE = 1e6
CENTRE_LOAD_VALUE = 1e5
"""An interior point needs prices closer together, to tell a tie from round-off."""
LINK_VALUE = 1e3
"""Of a MW of a link's schedule: far above any random cost, and far below any load's value."""
_LINK_COST = 1e-4
"""Of a MW through a link that is dispatched: enough that it carries nothing for no reason."""
NUDGE = 4e-3
"""The most that is added to a scaled price from the file, to part it from its equals."""


@dataclass(frozen=True, kw_only=True)
class Policy:
    """What an operator optimises."""

    min_change: bool
    file_costs: bool = False
    holds_minimum: bool = False
    load_value: float | None = None
    centre: bool = False
    load_returns: bool = False
    theta: float = 0.0
    seed: int = 0
    moves_links: bool = False
    loading: float = 1.0
    """That at which the cost curves' segments must be fine enough."""


class Pricing(NamedTuple):
    source: IntArray
    """Of each of the sources' variables."""
    source_cost: FloatArray
    load_value: FloatArray
    link_value: FloatArray
    overload_price: FloatArray
    offers: Offers | None
    """The variables' segments, if they follow the file's curves."""


def pricing(grid: Grid, policy: Policy) -> Pricing:
    """With random costs, units cost 1 + U(0, 1) per MW, and negative demands U(0, 1).

    Under min-change a source is two variables: its present output, worth keeping, and the rest of
    its range, which costs. Load is worth 10⁶ + U(0, 1). At the centre, every U is 0.
    """
    units = np.count_nonzero(grid.available_mw > 0)
    sources = int(units + np.count_nonzero(grid.demand_mw < 0))
    loads = int(np.count_nonzero(grid.demand_mw > 0))
    random = np.random.default_rng(policy.seed)
    spread = 0.0 if policy.centre else 1.0

    # The order of these draws gives old seeds their old dispatch.
    source = np.arange(sources)
    is_unit = source < units
    cost = is_unit + spread * random.random(sources)
    load_tie = spread * random.random(loads)
    if policy.min_change:
        keep = 2 - is_unit + spread * random.random(sources)
        source = np.tile(source, 2)
        cost = np.concatenate([-keep, cost])
    overload_price = OVERLOAD_PRICE + random.random(grid.n_branches)
    link_tie = spread * random.random(grid.n_links)
    link_value = LINK_VALUE + link_tie

    offers = None
    if policy.file_costs and not policy.min_change:
        offers = offers_of(
            grid, policy.loading, holds_minimum=policy.holds_minimum, curved=policy.centre
        )
        source = offers.source
        cost = offers.price + spread * _nudges(random, sources)[source]
        link_value += FIRM
    if policy.moves_links:
        link_value = -_LINK_COST * (1 + link_tie)
    if policy.load_value is None:
        load_value = (CENTRE_LOAD_VALUE if policy.centre else LOAD_VALUE) + load_tie
    else:
        scale = offers.scale if offers else 1.0
        load_value = policy.load_value * scale + spread * _nudges(random, loads)
    return Pricing(source, cost, load_value, link_value, overload_price, offers)


def _nudges(random: np.random.Generator, count: int) -> FloatArray:
    """Evenly spread, so that no two are closer than a solver's tolerance."""
    return NUDGE * (random.permutation(count) + 0.5 * random.random(count)) / max(count, 1)
