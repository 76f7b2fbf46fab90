"""The streams in machine code, and independent trips drawn from them."""

import numpy as np

from gridcascade.randomness.streams import FIRST_MIX, SECOND_MIX, STEP, Keys
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.machine_code import entry_in_place, merged


@merged
def uniform(key: np.uint64, stream: int) -> float:
    """As `streams.uniform`."""
    z = key + np.uint64(stream + 1) * np.uint64(STEP)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(FIRST_MIX)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(SECOND_MIX)
    return float(((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@entry_in_place
def draw_each(
    keys: Keys, stream: IntArray, cascades: IntArray, probability: FloatArray, trips: IntArray
) -> int:
    """As `Hazard.draw` under `each`, with a row of probabilities to each of these cascades.

    It fills `trips` with rows and branches, says how many, and moves each cascade's `stream` on.
    """
    count = 0
    for row in range(len(cascades)):
        cascade = cascades[row]
        drawn, by_now, none_yet = -1.0, 0.0, 1.0
        for branch in range(probability.shape[1]):
            chance = probability[row, branch]
            if chance > 0:
                if drawn < 0:  # Which of the rest trips first?
                    drawn, by_now, none_yet = uniform(keys[cascade], stream[cascade]), 0.0, 1.0
                    stream[cascade] += chance < 1
                by_now += none_yet * chance
                none_yet *= 1 - chance
                if by_now > drawn:
                    trips[0, count], trips[1, count] = row, branch
                    count += 1
                    drawn = -1.0
    return count


@entry_in_place
def draw_subsets(keys: Keys, stream: IntArray, size: IntArray, count: int, found: IntArray) -> None:
    """As `pick_subset`, with a size to each cascade. It fills `found` with their places in turn."""
    filled = 0
    for cascade in range(len(size)):
        place = 0
        for wanted in range(size[cascade], 0, -1):
            drawn, by_now, none_yet = uniform(keys[cascade], stream[cascade]), 0.0, 1.0
            stream[cascade] += wanted < count - place
            while wanted < count - place:
                share = wanted / (count - place)
                by_now += none_yet * share
                none_yet *= 1 - share
                if by_now > drawn:
                    break
                place += 1
            found[filled] = place
            filled += 1
            place += 1
