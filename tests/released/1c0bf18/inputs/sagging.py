from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sag:
    at_rating: float = 0.2

    def trip_probability(self, state):
        return self.at_rating * np.clip(abs(state.flow_mw) / state.rating_mw, 0, 1) ** 4
