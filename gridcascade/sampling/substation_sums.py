"""The sums that give a substation's shed its interval, since its buses lose load together."""

import numpy as np

from gridcascade.network.grid import Grid
from gridcascade.network.substations import substations_of
from gridcascade.sampling.columns import CascadeArrays
from gridcascade.support.arrays import FloatArray, IntArray


def cross_products(
    grid: Grid, arrays: CascadeArrays, which: IntArray, round_size: int
) -> FloatArray:
    """Return, for each bus b, the sum over the rounds of x_b (X − x_b).

    Here x_b is the round's Σ weight × shed at b, and X is that of b's whole substation. Adding
    Σ x_b² and summing over the substation's buses gives Σ X². A cascade may be a round.
    """
    substation = substations_of(grid).of_bus
    is_hit = np.bincount(arrays.bus, minlength=grid.n_buses) > 0
    has_company = np.bincount(substation, is_hit)[substation] > 1
    rows = np.flatnonzero(has_company[arrays.bus])
    if not len(rows):
        return np.zeros(grid.n_buses)
    bus, cascade = arrays.bus[rows], arrays.buses_out.cumsum().searchsorted(rows, "right")
    repeats = np.bincount(which, minlength=len(arrays.weight))[cascade]
    loss = arrays.weight[cascade] * arrays.bus_shed_mw[rows]
    round_of = np.arange(len(arrays.weight))
    if round_size > 1:
        round_of[which] = np.arange(len(which)) // round_size

    def round_total(place: IntArray) -> FloatArray:
        cell = np.unique(round_of[cascade] * grid.n_buses + place, return_inverse=True)[1]
        return np.bincount(cell, loss * repeats if round_size > 1 else loss)[cell].astype(float)

    others = round_total(substation[bus]) - round_total(bus)
    return np.bincount(bus, repeats * loss * others, grid.n_buses).astype(float)
