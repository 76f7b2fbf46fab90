"""The proposal that needs no knowledge of the grid: make something trip more often.

    q_c = (1 − boost_c) · p + boost_c · p(· | something trips)

The boost is just what lifts the chance of a trip to the component's `LEAST_TRIP`.
"""

import numpy as np

from gridcascade.randomness.choices import Choice, Outcomes
from gridcascade.support.arrays import FloatArray, row_sums

LEAST_TRIP = np.array([0.0, 0.3, 0.6, 0.3])
"""By component: the model itself, a mild boost, a strong one, and one for others to replace."""
SHARES = np.array([0.15, 0.1, 0.05, 0.7])


class Boosted:
    def chances(self, choice: Choice, stage: int, path: Outcomes) -> FloatArray:
        true = choice.probability
        something = row_sums(true[..., :-1])
        lacking = np.maximum(np.subtract.outer(LEAST_TRIP, something), 0) * (something > 0)
        boost = lacking / np.maximum(1 - something, 1e-300)
        components = true * (1 - boost)
        components[..., :-1] += boost * (true[..., :-1] / np.maximum(something, 5e-324))
        return np.asarray(components)
