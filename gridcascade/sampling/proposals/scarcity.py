"""Where in a year capacity runs short, for sampling those rare states often.

With independent outages of size C_j and probability U_j, the capacity that is out has the cumulant
function K(s) = Σ log(1 − U_j + U_j e^(s C_j)). Chernoff's bound on its reaching an hour's margin m
is

    P(out ≥ m) ≤ min over s of exp(K(s) − s m).

Hours are drawn in proportion to that bound. Outages are then drawn with the minimising s, as
q_j = U_j e^(s C_j) / (1 − U_j + U_j e^(s C_j)), under which the capacity out is m on average.
"""

import numpy as np

from gridcascade.models.on_grid import OnGrid
from gridcascade.support.arrays import FloatArray, IntArray

_STEPS = 48
_MOST_EXPONENT = 6.0
"""The most that s times the largest C may be, so that not nearly every generator is drawn out."""
_BELOW_ONE = np.nextafter(1.0, 0.0)


class Scarcity:
    def __init__(
        self,
        size_mw: FloatArray,
        unavailability: FloatArray,
        margin_mw: FloatArray,
        hour_shares: FloatArray,
    ) -> None:
        largest_mw = max(size_mw[unavailability > 0].max(initial=0.0), 1.0)
        s = np.linspace(0, _MOST_EXPONENT / largest_mw, _STEPS)[:, None]
        raised = unavailability * np.exp(s * np.minimum(size_mw, largest_mw))
        self.tilted: FloatArray = (raised / (1 - unavailability + raised)).clip(max=_BELOW_ONE)
        cumulant = np.log(1 - unavailability + raised).sum(axis=1, keepdims=True)
        log_bound = cumulant - s * margin_mw
        self.step: IntArray = log_bound.argmin(axis=0)
        least = np.where(hour_shares > 0, log_bound.min(axis=0), -np.inf)
        bound = np.exp(least - least.max()) * (hour_shares / hour_shares.max())
        self.hour_probability: FloatArray = bound / bound.sum()
        self.probability = float(np.exp(least) @ hour_shares)
        """The bound on the probability of a shortage, averaged over the year."""

    def unavailability(self, hour: int) -> FloatArray:
        """Return the q_j for an hour."""
        return np.asarray(self.tilted[self.step[hour]])


def scarcity_of(settled: OnGrid, loading: float) -> Scarcity:
    """Return the scarcity for cascades, whose margin allows for a large generator's failure."""
    failures = settled.failures
    assert failures
    margin_mw = settled.margin_mw(loading) - failures.capacity_mw.max() / 2
    return Scarcity(failures.capacity_mw, failures.unavailability, margin_mw, settled.hour_shares)
