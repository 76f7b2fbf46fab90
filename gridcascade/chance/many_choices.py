"""`Hazard.draw` for many cascades at once, from the same streams and with the same outcomes."""

import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.chance import streams
from gridcascade.chance.choices import first_of_each_row


class ManyChoosers:
    """For one stage of the cascades with these keys."""

    def __init__(self, keys: streams.Keys, stage: int) -> None:
        self._keys = keys
        self._stream = np.full(len(keys), streams.stream(stage, 0), dtype=np.uint64)

    def draw(self, rule: str, probability: FloatArray) -> tuple[IntArray, IntArray]:
        """From probabilities by cascade and branch: the trips, as cascades and branches."""
        cascade, branch = probability.nonzero()
        rows, first, row = np.unique(cascade, return_index=True, return_inverse=True)
        place = np.arange(len(row)) - first[row]
        width = place.max(initial=0) + 1
        # Each cascade's branches at risk, packed to the left.
        at_risk = np.zeros((len(rows), width))
        at_risk[row, place] = probability[cascade, branch]
        trips = np.zeros(at_risk.shape, dtype=bool)

        asking = np.arange(len(rows))
        while len(asking):
            chances = (
                first_of_each_row(at_risk[asking]) if rule == "each" else _at_most_one(at_risk)
            )
            outcome = self._pick(rows[asking], chances)
            asking, outcome = asking[outcome < width], outcome[outcome < width]
            trips[asking, outcome] = True
            at_risk[asking] *= np.arange(width) > outcome[:, None]
            asking = asking[at_risk[asking].any(axis=1) & (rule == "each")]
        taken = trips[row, place]
        return cascade[taken], branch[taken]

    def _pick(self, cascades: IntArray, chances: FloatArray) -> IntArray:
        """A certain outcome uses up no stream."""
        cumulative = chances.cumsum(axis=1)
        uniform = streams.uniform(self._keys[cascades], self._stream[cascades])
        self._stream[cascades] += np.count_nonzero(chances, axis=1) > 1
        return np.asarray((cumulative / cumulative[:, -1:] <= uniform[:, None]).sum(axis=1))


def _at_most_one(probability: FloatArray) -> FloatArray:
    rest = 1 - probability.sum(axis=1, keepdims=True)
    return np.hstack([probability, np.where(rest > 1e-12, rest, 0.0)])
