"""What cascades were offered and what they took, as flat arrays that odds can be fitted to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridcascade.randomness.choices import Choice
from gridcascade.sampling.proposals.odds import each_alone, kind_of, may_end
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class Offers(NamedTuple):
    """A row to each item of each choice. The rows of one choice stand together."""

    cascade: IntArray
    item: IntArray
    probability: FloatArray
    taken: BoolArray
    reached: BoolArray
    """False for an independent event that stands behind the one that happened."""
    independent: BoolArray
    opens_choice: BoolArray
    ending: IntArray
    """The stage at which the cascade ends if nothing is taken; 0 if it does not."""

    def only(self, rows: BoolArray) -> "Offers":
        return Offers._make(column[rows] for column in self)


Evidence = dict[str, Offers]
"""By kind of item."""


def evidence_of(cascades: IntArray, choice: Choice, stage: int, outcome: IntArray) -> Evidence:
    """From a choice of one cascade, or one with a row to each."""
    subject = choice.subject
    if subject is None or subject.kind in ("unit", "load", "scheme"):  # Those are only boosted.
        return {}
    items = subject.items
    if subject.in_turn:
        probability = each_alone(choice)
    elif subject.kind == "hour":  # Many hours share an item.
        outcome = items[outcome]
        probability = np.bincount(items, choice.probability).astype(float)
        items = np.arange(len(probability))
    else:
        probability = choice.probability[..., : items.shape[-1]]
    probability = np.atleast_2d(probability)
    ending = stage if may_end(subject, stage) else 0
    reached = (np.arange(items.shape[-1]) <= outcome[:, None]) | (not subject.in_turn)
    row, place = ((probability > 0) & (reached | bool(ending))).nonzero()
    offers = Offers(
        cascade=cascades[row],
        item=np.broadcast_to(items, probability.shape)[row, place],
        probability=probability[row, place],
        taken=place == outcome[row],
        reached=reached[row, place],
        independent=np.full(len(row), subject.in_turn),
        opens_choice=np.diff(row, prepend=-1) > 0,
        ending=np.full(len(row), ending),
    )
    return {kind_of(subject, stage): offers}


def merged(parts: Iterable[Evidence]) -> Evidence:
    by_kind: dict[str, list[Offers]] = {}
    for part in parts:
        for kind, offers in part.items():
            by_kind.setdefault(kind, []).append(offers)
    return {
        kind: Offers._make(map(np.concatenate, zip(*listed, strict=True)))
        for kind, listed in by_kind.items()
    }


def renumbered(evidence: Evidence, kept: BoolArray, first: int = 0) -> Evidence:
    """That of the cascades that are kept, which are numbered on from `first`."""
    number = first + kept.cumsum() - 1
    left = {kind: offers.only(kept[offers.cascade]) for kind, offers in evidence.items()}
    return {
        kind: offers._replace(cascade=number[offers.cascade])
        for kind, offers in left.items()
        if len(offers.item)
    }
