"""Rules that size branch ratings from flows."""

from collections.abc import Iterator

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.errors import InputError
from gridcascade.network.circuit import Circuit
from gridcascade.network.flow import bridges, outage_factors

CLASSES_MW = (20.0, 80.0, 200.0, 500.0, 800.0)
"""The rating classes of Rahnamay-Naeini et al. (2014)."""
FLOOR = 0.25
"""A margin is taken on at least this share of the mean flow, so that idle branches have room."""


def with_margin(flow_mw: FloatArray, margin: float, in_service: BoolArray) -> FloatArray:
    """rating = |flow| + margin · max(|flow|, FLOOR · mean |flow|)."""
    size = abs(flow_mw)
    return np.asarray(size + margin * np.maximum(size, FLOOR * size[in_service].mean()))


def single_outage_factors(circuit: Circuit) -> Iterator[tuple[IntArray, FloatArray]]:
    """(outages, their LODF rows) for every branch that is no bridge, in blocks of bounded size."""
    outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
    step = max(2**18 // circuit.grid.n_branches, 1)
    for start in range(0, len(outages), step):
        block = outages[start : start + step]
        yield block, outage_factors(circuit, block)


def worst_single_outage_flow(circuit: Circuit, flows_mw: list[FloatArray]) -> FloatArray:
    """The largest |flow| per branch over these dispatches, intact or with one branch out.

    Outages that split the grid are left out: what follows them depends on the redispatch.
    So are those after which reactances cancel, and there is no flow.
    """
    worst = np.abs(flows_mw).max(axis=0)
    for outages, factors in single_outage_factors(circuit):
        factors[~np.isfinite(factors).all(axis=1)] = 0.0
        for flow in flows_mw:
            worst = np.maximum(worst, abs(flow + factors * flow[outages, None]).max(axis=0))
    return np.asarray(worst)


def round_up_to_class(need_mw: FloatArray) -> FloatArray:
    """The smallest class that carries the need; above the top class, twice the need.

    The paper's errors reach e = 0.5, so a branch that its classes do not cover starts no cascade.
    """
    need_mw = need_mw.round(6)
    classes = np.take(CLASSES_MW, np.searchsorted(CLASSES_MW, need_mw), mode="clip")
    return np.where(need_mw > CLASSES_MW[-1], np.ceil(2 * need_mw), classes)


def at_line_loading(
    flow_mw: FloatArray, rating_mw: FloatArray, in_service: BoolArray, target: float
) -> FloatArray:
    """Scale all headroom by one factor, so that the mean of |flow| / rating is `target`."""
    from scipy.optimize import brentq

    size = abs(flow_mw)
    rated = in_service & np.isfinite(rating_mw)
    headroom = np.maximum(rating_mw - size, 0.0)

    def ratings(log_factor: float) -> FloatArray:
        return np.asarray(size + np.exp(log_factor) * headroom)

    def mean_loading(log_factor: float) -> float:
        return float(np.mean(size[rated] / ratings(log_factor)[rated]))

    lowest = mean_loading(12.0)
    highest = mean_loading(-9.0)
    if not lowest < target < highest:
        raise InputError(
            f"line_loading={target:g} is out of reach, since idle and full branches cannot move; "
            f"choose a value between {lowest:.3f} and {highest:.3f}"
        )
    return ratings(brentq(lambda x: mean_loading(x) - target, -9.0, 12.0, xtol=1e-13))
