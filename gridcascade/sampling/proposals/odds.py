"""The proposal that a pilot run learns: each component multiplies the odds of each item."""

from typing import NamedTuple

import numpy as np

from gridcascade.randomness.choices import Choice, Outcomes, Subject, first_of_each_row
from gridcascade.support.arrays import FloatArray, row_sums

ENDING = "ending"
"""A kind whose items are stages: the factor on nothing tripping there."""
LOADS = "loads"
"""One whose items are regions, and whose table holds the slopes of `loads.py`."""
_MILDER = 0.6


def kind_of(subject: Subject, stage: int) -> str:
    """A branch's initiating outage and its later trip are learnt apart."""
    return "start" if subject.kind == "branch" and not stage else subject.kind


def may_end(subject: Subject, stage: int) -> bool:
    return subject.in_turn and subject.may_end and stage > 0


def each_alone(choice: Choice) -> FloatArray:
    """The probabilities of the independent events among which `choice` asks for the first."""
    none_before = choice.probability[..., ::-1].cumsum(axis=-1)[..., :0:-1]
    return np.asarray(choice.probability[..., :-1] / np.maximum(none_before, 1e-300))


class Odds(NamedTuple):
    shares: FloatArray
    factors: dict[str, FloatArray]
    """By kind of item: a row to each component. The last column serves all further items."""

    def hedged(self, share: float) -> "Odds":
        """With a milder copy of each component, for the cascades that the fit has not seen."""
        milder = {kind: table**_MILDER for kind, table in self.factors.items() if kind != LOADS}
        if ENDING in milder:
            milder[ENDING] = self.factors[ENDING]
        if LOADS in self.factors:
            milder[LOADS] = _MILDER * self.factors[LOADS]
        factors = {kind: np.vstack([self.factors[kind], table]) for kind, table in milder.items()}
        return Odds(np.append((1 - share) * self.shares, share * self.shares), factors)

    def chances(self, choice: Choice, stage: int, path: Outcomes) -> FloatArray:
        """Of each outcome. The first axis is that of the components."""
        subject = choice.subject
        table = subject and self.factors.get(kind_of(subject, stage))
        unchanged = np.broadcast_to(
            choice.probability, self.shares.shape + choice.probability.shape
        )
        if subject is None or table is None:
            return unchanged
        factor = table.take(subject.items, axis=1, mode="clip")
        if subject.in_turn:
            alone = each_alone(choice)
            raised = alone * factor
            raised = first_of_each_row(raised / (raised + (1 - alone)))
            if not (may_end(subject, stage) and ENDING in self.factors):
                return raised
            raised.T[-1] *= self.factors[ENDING].take(stage, axis=1, mode="clip")
        else:
            raised = unchanged.copy()
            raised[..., : factor.shape[-1]] *= factor
        return np.asarray(raised / row_sums(raised))
