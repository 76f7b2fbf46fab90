"""How long each row of a profile lasts, where the step may change from one part to the next."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridcascade.formats.profiles.calendar import HOUR_S
from gridcascade.support.arrays import FloatArray

_WINDOW = 5
"""A step is the median of so many gaps, so that a missing or an extra row does not change it."""
_JITTER = 0.1
"""Steps that differ by less than this share are the same."""


class Steps(NamedTuple):
    start_s: FloatArray
    """When each row's step begins."""
    length_s: FloatArray
    """How long it lasts: an hour at most."""


def steps_of(time_s: FloatArray, *, names_ends: bool) -> Steps:
    """The steps of rows whose times are in order. A time may be its step's start or its end."""
    times_s, place = np.unique(time_s, return_inverse=True)
    gaps_s = _usual_gaps_s(times_s)
    if names_ends or _shows_ends(times_s, gaps_s):
        length_s = np.append(gaps_s[0], gaps_s)[place]
        return Steps(time_s - length_s, length_s)
    return Steps(time_s, np.append(gaps_s, gaps_s[-1])[place])


def _usual_gaps_s(times_s: FloatArray) -> FloatArray:
    """The time from each row to the next, as the rows around it have it."""
    gaps_s = np.diff(times_s).round().clip(max=HOUR_S)
    if not len(gaps_s):
        return np.array([HOUR_S])
    if np.ptp(gaps_s):
        usual_s = np.median(gaps_s)
        if len(gaps_s) >= _WINDOW:
            padded = np.pad(gaps_s, _WINDOW // 2, mode="reflect")
            gaps_s = np.median(sliding_window_view(padded, _WINDOW), axis=1)
            gaps_s[abs(gaps_s - usual_s) < _JITTER * usual_s] = usual_s
        else:
            gaps_s[:] = usual_s
    return np.where(gaps_s > (1 - _JITTER) * HOUR_S, HOUR_S, gaps_s)


def _shows_ends(times_s: FloatArray, gaps_s: FloatArray) -> bool:
    """Whether short steps are named by their ends, as in a day that runs from 00:05 to 00:00."""
    period_s = HOUR_S if gaps_s[0] < HOUR_S else 24 * HOUR_S
    is_whole = times_s[0] % period_s == gaps_s[0] and times_s[-1] % HOUR_S == 0
    return bool(is_whole and gaps_s.min() < HOUR_S)
