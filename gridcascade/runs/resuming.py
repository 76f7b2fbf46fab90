"""Whether a stored run can go on, and what it lacks."""

from typing import Any

import numpy as np

from gridcascade.engine.execution import Span, execute
from gridcascade.engine.setup import Setup
from gridcascade.errors import InputError, note
from gridcascade.models.scenario import Scenario
from gridcascade.runs.store import Store, arrow_tables

_RECHECKED_BRANCHES = 50_000
"""Cascades × branches to simulate again: a few seconds' worth."""
_COURSE = {"outages": ["cascade", "stage", "branch"], "cascades": ["weight"]}


def check_same(store: Store, new: dict[str, Any]) -> None:
    """Only the number of cascades may change, and only upwards."""
    old = store.read_record()

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        scenario = record["scenario"]
        return {
            "the grid": record["grid"]["hash"][:12],
            "model": scenario["model"].partition("+")[0],
            "what is added to the model": [
                (part["name"].rpartition(":")[2], part["parameters"]) for part in scenario["also"]
            ],
            "the code of your mechanism": [part.get("code") for part in scenario["also"]],
            "sweep": list(scenario["sweep"].items()),
            **{key: scenario[key] for key in ("seed", "importance")},
            **scenario["parameters"],
        }

    was = flat(old)
    now = flat(new)
    for key in was:
        if was[key] != now.get(key):
            raise InputError(
                f"cannot resume {store.folder}: {key} was {str(was[key])[:80]} and is now "
                f"{str(now.get(key))[:80]}; repeat the same scenario, or choose another --out"
            )
    if (had := old["scenario"]["cascades"]) > new["scenario"]["cascades"]:
        raise InputError(f"cannot shrink {store.folder}; give --cascades {had} or more")


def check_same_course(store: Store, setups: list[Setup], scenario: Scenario) -> None:
    """A user's mechanism can change outside its class and fields, so some cascades are redone."""
    finished = store.spans()
    ends = {span.point for span in finished[:1] + finished[-1:]}
    count = max(_RECHECKED_BRANCHES // setups[0].grid.n_branches, 4)
    spans = [span for span in finished if span.point in ends and span.start < count]
    wanted = [span._replace(stop=min(span.stop, count)) for span in spans]
    chunks = execute(setups, wanted, seed=scenario.seed, importance=scenario.importance, workers=1)
    for point, start, stop, tables, _ in chunks:
        span = next(s for s in spans if s.point == point and s.start <= start < s.stop)
        redone = arrow_tables(tables)
        for name, columns in _COURSE.items():
            then = store.read_part(name, span).to_pandas().query(f"{start} <= cascade < {stop}")
            now = redone[name].to_pandas()
            if len(then) != len(now) or not np.allclose(then[columns], now[columns], 1e-9, 0):
                raise InputError(
                    f"cannot resume {store.folder}: its first cascades now take another course, "
                    "so your mechanism has changed; restore it, or choose another --out"
                )


def keep_versions(old: dict[str, Any], new: dict[str, Any]) -> None:
    new["earlier_versions"] = old.get("earlier_versions", [])
    if changed := [
        name for name, was in old["versions"].items() if new["versions"].get(name) != was
    ]:
        new["earlier_versions"].append(old["versions"])
        note(f"the run began with another version of {', '.join(changed)}; run.json keeps both")


def missing(finished: list[Span], points: int, cascades: int) -> list[Span]:
    ends = [Span(point, cascades, cascades) for point in range(points)]
    missing, reached = [], [0] * points
    for point, start, stop in sorted(finished + ends):
        if reached[point] < start:
            missing.append(Span(point, reached[point], start))
        reached[point] = stop
    return missing
