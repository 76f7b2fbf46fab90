"""A generator at 1 pu that feeds a load over lossless lines, which has a closed form."""

import numpy as np
from helpers import tables


def with_ac_data(case, *, most_mvar=9999):
    case["bus"][np.isin(case["bus"][:, 0], case["gen"][:, 0]) & (case["bus"][:, 1] == 1), 1] = 2
    case["gen"][:, 3:6] = most_mvar, -most_mvar, 1.0
    return case


def two_buses(load_mw, *, load_mvar=0, rating=9999, lines=2, x=0.5, most_mvar=9999):
    case = tables([0, load_mw], [(1, load_mw, 999)], [(1, 2, x, rating)] * lines)
    case["bus"][1, 3] = load_mvar
    return with_ac_data(case, most_mvar=most_mvar)


def voltage_pu(load_mw, x=0.5, load_mvar=0):
    """The upper root of V⁴ − (1 − 2 Q x) V² + (P² + Q²) x² = 0."""
    px, qx = load_mw / 100 * x, load_mvar / 100 * x
    return np.sqrt(0.5 - qx + np.sqrt(0.25 - qx - px**2))
