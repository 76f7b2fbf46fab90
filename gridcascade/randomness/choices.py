"""Every rule of tripping, as choices among a few outcomes with known probabilities.

Who makes the choices is left open: a random stream samples, importance sampling reweights them, and
enumeration tries them all.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcascade.support.arrays import FloatArray, IntArray

EQUAL = 1e-7
"""Probabilities and loadings this close are equal: lines in series differ by round-off."""
_MANY = 500
_FEW = 32
"""Up to so many numbers, plain Python is quicker than numpy."""


class Subject(NamedTuple):
    """What a choice's outcomes are, so that a proposal can learn which of them matter."""

    kind: str
    """`branch`, `unit`, `load`, `scheme`, `hour`, `event` or `out`."""
    items: IntArray
    """One to an outcome, save the last if that is that nothing happens."""
    in_turn: bool = False
    """Whether it asks which of some independent events comes first."""
    may_end: bool = False
    """Whether, if none does, nothing of this kind trips in the stage."""
    given: tuple[int, ...] = ()
    """For `out`: the hour and the event that were drawn before it."""


class Choice(NamedTuple):
    probability: FloatArray
    """Of each outcome; they sum to 1. The last is that nothing happens."""
    cumulative: FloatArray
    subject: Subject | None = None

    @classmethod
    def of(cls, probability: FloatArray) -> "Choice":
        cumulative = probability.cumsum(axis=-1)
        return cls(probability, cumulative / cumulative[..., -1:])

    def outcome(self, uniform: float) -> int:
        return int(self.cumulative.searchsorted(uniform, "right"))


Outcomes = tuple[int, ...]
"""A path down the tree of choices."""

Chooser = Callable[[Choice, int], int]
"""Picks the outcome of a choice that decides the given stage."""


def at_most_one(probability: FloatArray) -> Choice:
    rest = 1 - probability.sum()
    return Choice.of(np.append(probability, rest if rest > 1e-12 else 0.0))


def first_to_fire(probability: FloatArray) -> Choice:
    """Of independent events in a row, which comes first: p_j · Π_{i<j} (1 − p_i)."""
    if len(probability) > _FEW:
        chances = np.ones(len(probability) + 1)
        np.cumprod(1 - probability, out=chances[1:])
        chances[:-1] *= probability
        return Choice.of(chances)
    listed, none_yet = [], 1.0
    for value in probability.tolist():
        listed.append(none_yet * value)
        none_yet *= 1 - value
    return Choice.of(np.array([*listed, none_yet]))


def first_of_each_row(probability: FloatArray) -> FloatArray:
    """The same chances, for several rows of probabilities at once."""
    chances = np.ones((*probability.shape[:-1], probability.shape[-1] + 1))
    np.cumprod(1 - probability, axis=-1, out=chances[..., 1:])
    chances[..., :-1] *= probability
    return chances


def likeliest_to_fire(probability: FloatArray) -> Choice:
    """Of independent events, the likeliest that happens; equals share their chance."""
    values = probability.tolist()
    order = sorted(range(len(values)), key=values.__getitem__, reverse=True)
    chances = [0.0] * len(values)
    none_yet = 1.0
    start = 0
    for end in range(1, len(order) + 1):
        if end == len(order) or values[order[end]] < values[order[end - 1]] * (1 - EQUAL):
            equals, share = order[start:end], 0.0
            for index in equals:
                share += none_yet * values[index]
                none_yet *= 1 - values[index]
            for index in equals:
                chances[index] = share / len(equals)
            start = end
    return Choice.of(np.array([*chances, none_yet]))


class Hazard:
    """Branches or other things at risk, and the rule that turns their probabilities into trips."""

    __slots__ = ("_are_alike", "_first", "branches", "kind", "probability", "rule")

    def __init__(
        self, rule: str, branches: IntArray, probability: FloatArray, kind: str = "branch"
    ) -> None:
        self.rule = rule
        self.kind = kind
        self.branches = branches
        self.probability = probability
        all_trip = rule == "each" and probability.min(initial=1.0) == 1
        self._first = None if all_trip else self._from(0)
        self._are_alike = len(branches) > _MANY and not np.ptp(probability)

    def _from(self, place: int) -> Choice:
        if place and self._are_alike and self._first:  # It is the first choice, cut short.
            count = len(self.branches) - place
            chances, cumulative = (array[: count + 1].copy() for array in self._first[:2])
            chances[-1], cumulative[-1] = (1 - self.probability[0]) ** count, 1.0
        else:
            chances, cumulative, *_ = _CHOICES[self.rule](self.probability[place:])
        subject = Subject(self.kind, self.branches[place:], self.rule == "each", place == 0)
        return Choice(chances, cumulative, subject)

    def draw(self, choose: Chooser, stage: int) -> list[int]:
        """The places, in `branches`, of those that trip.

        Under `each` it asks which trips first, then which of the later ones trips first, and so on.
        """
        count = len(self.branches)
        if self._first is None:
            return list(range(count))
        places: list[int] = []
        place = pick(self._first, choose, stage)
        while place < count:
            places.append(place)
            place += 1
            if self.rule != "each" or place == count:
                break
            place += pick(self._from(place), choose, stage)
        return places


def pick(choice: Choice, choose: Chooser, stage: int) -> int:
    """A certain first outcome needs no chooser."""
    certain = choice.cumulative[0] == 1 and not choice.probability[1:].any()
    return 0 if certain else choose(choice, stage)


def pick_subset(
    count: int, size: int, choose: Chooser, branches: IntArray | None = None
) -> list[int]:
    """`size` of `count` things, which may be `branches`: all subsets alike, in ascending order.

    Selection sampling (Knuth's algorithm S): with w still wanted and n left, the next thing is
    taken with probability w / n.
    """
    chosen, start = [], 0
    for wanted in range(size, 0, -1):
        choice = _next_of_subset(count - start, wanted)
        if branches is not None:
            items = branches[start : count - wanted + 1]
            choice = choice._replace(subject=Subject("branch", items, in_turn=True))
        start += pick(choice, choose, 0)
        chosen.append(start)
        start += 1
    return chosen


@lru_cache(8)
def _next_of_subset(left: int, wanted: int) -> Choice:
    return first_to_fire(wanted / np.arange(left, wanted - 1, -1))


_CHOICES = {"each": first_to_fire, "likeliest": likeliest_to_fire, "weighted": at_most_one}
