"""The Zipf distribution of whole numbers: P(n) = n^−s / ζ(s, start) for n ≥ start.

ζ is the Hurwitz zeta function. The likeliest exponent s is the one whose E log(n / start) equals
the sample's mean of log(n / start), so that mean is all that a fit needs.
"""

import math
from dataclasses import replace

import scipy  # It loads `special` and `optimize` on first use, which most commands never reach.

from gridcascade.stats.intervals import Estimate

_STEP = 1e-6
"""The step in s, relative to s − 1, by which log ζ is differentiated."""
STEEPEST = 100.0
"""A larger exponent is reported as infinite."""


def zipf_exponent(mean_log: Estimate | None, start: float = 1.0) -> Estimate | None:
    """Turn an estimate of the mean of log(n / start) into one of s. None if every n is `start`."""
    if mean_log is None:
        return None
    ends = (mean_log.value, mean_log.high, mean_log.low)  # s falls as the mean rises.
    value, low, high = (likeliest_exponent(end, start) for end in ends)
    return replace(mean_log, value=value, low=low, high=high) if value < math.inf else None


def likeliest_exponent(mean_log: float, start: float = 1.0) -> float:
    """Return the maximum-likelihood s, given the mean of log(n / start). It may be infinite."""
    if mean_log <= max(_expected_log(STEEPEST, start), 1e-9):
        return math.inf
    root = scipy.optimize.brentq(lambda s: _expected_log(s, start) - mean_log, 1.001, STEEPEST)
    return float(root)


def _expected_log(exponent: float, start: float) -> float:
    """E log(n / start) = −∂/∂s log ζ(s, start) − log start."""
    step = _STEP * (exponent - 1)
    below, above = scipy.special.zeta([exponent - step, exponent + step], start)
    return math.log(below / above) / (2 * step) - math.log(start)
