"""A mechanism's answers, checked, as hazards for the things that can trip."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridcascade.engine.records import Trip
from gridcascade.errors import InputError
from gridcascade.mechanisms.interface import BRANCH, LOAD, METHODS, UNIT, GridState
from gridcascade.mechanisms.schemes import Schemes
from gridcascade.randomness.choices import Hazard
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

SCHEME = "scheme"
_ONE_FOR_EACH = {BRANCH: "branch", UNIT: "unit", LOAD: "bus"}


def hazards_of(mechanism: Any, kinds: list[str], view: GridState) -> list[Hazard]:
    if kinds == [BRANCH]:
        return _of_branches(mechanism, view)
    if isinstance(mechanism, Schemes):
        return _of_schemes(mechanism, view)
    return [
        hazard
        for kind in kinds
        for hazard in (
            _of_branches(mechanism, view) if kind == BRANCH else _of(mechanism, kind, view)
        )
    ]


def _answer(mechanism: Any, kind: str, view: GridState, count: int) -> FloatArray:
    answer = np.asarray(getattr(mechanism, METHODS[kind])(view), dtype=float)
    if answer.shape != (count,):
        problem = f"has shape {answer.shape}; return one value for every {_ONE_FOR_EACH[kind]}"
        raise _bad(mechanism, kind, problem)
    return answer


def _of_branches(mechanism: Any, view: GridState) -> list[Hazard]:
    answer = _answer(mechanism, BRANCH, view, len(view.flow_mw))
    branches = answer.nonzero()[0]
    if not len(branches):
        return []
    # A branch that carries power is live, which spares most states the search for islands.
    if abs(view.flow_mw[branches]).min() <= TOLERANCE_MW:
        can_trip = view.in_service if getattr(mechanism, "in_dark_islands", False) else view.live
        branches = branches[can_trip[branches]]
    for branch in view.tripping:
        branches = branches[branches != branch]
    return _by_rule(mechanism, BRANCH, view, branches, answer[branches])


def _of(mechanism: Any, kind: str, view: GridState) -> list[Hazard]:
    can_trip = _can_trip(view, kind)
    answer = _answer(mechanism, kind, view, len(can_trip))
    items = np.flatnonzero((answer != 0) & can_trip)
    return _by_rule(mechanism, kind, view, items, answer[items])


def _can_trip(view: GridState, kind: str) -> BoolArray:
    """A unit that has not tripped, and a load that is served."""
    if kind == BRANCH:
        return view.in_service & ~np.isin(np.arange(len(view.in_service)), view.tripping)
    can_trip = (view.available_mw if kind == UNIT else view.served_mw) > NEGLIGIBLE_MW
    can_trip[[index for each, index in view.dropping if each == kind]] = False
    return can_trip


def _by_rule(
    mechanism: Any, kind: str, view: GridState, items: IntArray, probability: FloatArray
) -> list[Hazard]:
    if not len(items):
        return []
    rule = getattr(mechanism, "rule", "each")
    if not (probability.min() > 0 and probability.max() <= 1):
        raise _bad(mechanism, kind, "is NaN or outside 0 to 1; clip it")
    if rule == "weighted" and probability.sum() > 1 + 1e-9:
        problem = "sums to more than 1 under the rule 'weighted'; divide by the sum"
        raise _bad(mechanism, kind, problem)
    if rule == "likeliest":
        island = _islands(view, kind, items)
        islands = sorted(set(island.tolist()))
        if len(islands) > 1:
            return [
                Hazard(rule, items[island == i], probability[island == i], kind) for i in islands
            ]
    return [Hazard(rule, items, probability, kind)]


def _islands(view: GridState, kind: str, items: IntArray) -> IntArray:
    if kind == BRANCH:
        return view.island[items]
    return view.bus_island[view.grid.unit_bus[items] if kind == UNIT else items]


def _bad(mechanism: object, kind: str, problem: str) -> InputError:
    return InputError(f"{type(mechanism).__name__}.{METHODS[kind]} {problem}")


def _of_schemes(mechanism: Schemes, view: GridState) -> list[Hazard]:
    probability = mechanism.scheme_probability(view)
    acting = np.flatnonzero(probability)
    return [Hazard("each", acting, probability[acting], SCHEME)] if len(acting) else []


def drops_of(
    mechanism: Any, index: int, cause: str, hazard: Hazard, place: int, view: GridState
) -> Iterator[Trip]:
    """What trips when an item of this hazard fires, if that is not simply a branch."""
    targets = [(hazard.kind, int(hazard.branches[place]))]
    if hazard.kind == SCHEME:
        scheme = mechanism.schemes[hazard.branches[place]]
        targets = [(kind, at) for kind, at in scheme.targets if _can_trip(view, kind)[at]]
        cause = f"{cause} {scheme.name}"
    power_mw = {BRANCH: view.flow_mw, UNIT: view.generation_mw, LOAD: view.served_mw}
    for kind, at in targets:
        yield Trip(at, cause, power_mw[kind][at], hazard.probability[place], index, kind)
