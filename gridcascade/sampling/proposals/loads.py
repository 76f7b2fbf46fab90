"""Random loads made likelier to be high or low.

A region's factor comes from a number u that is uniform on [0, 1]. A proposal gives u the density

    q(u) = θ exp(θ u) / (exp θ − 1),

with a slope θ for each component and region. That is never 0, so no load is ruled out.
"""

import numpy as np

from gridcascade.support.arrays import FloatArray, row_sums

_FLAT = 1e-9
_MOST_LEAN = 0.85


def tilted(uniform: FloatArray, slope: FloatArray) -> FloatArray:
    """From plain uniform numbers, by the inverse of q's distribution function."""
    slope = np.where(abs(slope) < _FLAT, _FLAT, slope)
    return np.asarray(np.log1p(uniform * np.expm1(slope)) / slope)


def log_density(u: FloatArray, slope: FloatArray) -> FloatArray:
    """By component and cascade. `u` is by cascade and region; `slope`, by component and region."""
    from scipy.special import exprel

    log_q = slope[:, None] * u - np.log(exprel(slope))[:, None]
    return row_sums(log_q)[..., 0]


def slope_for(mean: FloatArray) -> FloatArray:
    """That at which u has about this mean: Cohen's inverse of the Langevin function."""
    lean = (2 * mean - 1).clip(-_MOST_LEAN, _MOST_LEAN)
    return np.asarray(2 * lean * (3 - lean**2) / (1 - lean**2))
