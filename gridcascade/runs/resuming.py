"""Whether a stored run can go on, and what it lacks."""

from dataclasses import replace

import numpy as np

from gridcascade.engine.setup import Setup
from gridcascade.errors import InputError, note
from gridcascade.execution.execute import execute
from gridcascade.formats.grids.coordinates import Coordinates
from gridcascade.models.keys.events import DETAILED
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import parts_of
from gridcascade.network.grid import ARRAYS, Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import PartRecord, RunRecord, ScenarioRecord
from gridcascade.runs.storage.schema import arrow_table
from gridcascade.runs.storage.store import Store
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.tables import Span

_RECHECKED_BRANCHES = 50_000
"""Cascades × branches to simulate again: a few seconds' worth."""
_COURSE = {"outages": ["cascade", "stage", "branch"], "cascades": ["weight"]}


def stored_points(store: Store, grid: Grid, scenario: Scenario, new: RunRecord) -> list[Sampling]:
    """The run's own grid, ratings and loadings, once it is clear that the same run is meant."""
    reader = Reader.of(store)
    _check_same_grid(store, reader.grid, grid)
    _check_same_scenario(store, reader.record.scenario, new.scenario)
    points = zip(scenario.models(), store.read_ratings(), reader.record.points, strict=True)
    samplings = [
        reader.sampling(point, Setup(reader.grid, model, rating, point.loading))
        for model, rating, point in points
    ]
    if any(part.is_own for part in new.scenario.also):
        _check_same_course(reader, samplings)
    return samplings


def with_stored_loadings(store: Store, scenario: Scenario) -> Scenario:
    """Return the scenario with the stored run's loadings in place of `loading=auto`."""
    loadings = store.read_record().scenario.sweep.get("loading")
    if not loadings:
        raise InputError(
            f"cannot resume {store.folder}: it did not sweep the loading; repeat the same "
            "scenario, or choose another --out"
        )
    return replace(scenario, sweep={**scenario.sweep, "loading": loadings})


def continued(store: Store, new: RunRecord) -> RunRecord:
    """The record with which the run goes on. Call it while no one else can write."""
    old = store.read_record()
    _check_same_scenario(store, old.scenario, new.scenario)
    earlier = old.earlier_versions or []
    changed = [name for name, was in old.versions.items() if new.versions.get(name) != was]
    if changed:
        earlier = [*earlier, old.versions]
        note(f"the run began with another version of {', '.join(changed)}; run.json keeps both")
    return replace(
        new,
        format_version=old.format_version,
        points=[p._replace(files=was.files) for p, was in zip(new.points, old.points, strict=True)],
        grid=old.grid,
        earlier_versions=earlier,
        notes=old.notes,
        assessment=old.assessment,
    )


def _check_same_grid(store: Store, stored: Grid, given: Grid) -> None:
    """An earlier release knew fewer of a grid's fields, and is held to those alone."""
    differing = stored.differences(given)
    known = {"base_mva", *store.grid_fields()}
    for name in differing:
        if name in known:
            raise InputError(
                f"cannot resume {store.folder}: the grid was another, which differs in {name}; "
                "give no case to go on with the stored grid, or choose another --out"
            )
    differing = [name for name in differing if ARRAYS[name].role != "detail"]
    if differing:
        note(
            f"the run's stored grid lacks {', '.join(differing)}, and the run goes on without; "
            "to use them, start a new run"
        )


def _check_same_scenario(store: Store, old: ScenarioRecord, new: ScenarioRecord) -> None:
    """Only the number of cascades may change, and only upwards."""
    was = _fixed_facts(old)
    for key, value in _fixed_facts(new).items():
        if was.get(key) != value:
            raise InputError(
                f"cannot resume {store.folder}: {key} was {str(was.get(key))[:80]} and is now "
                f"{str(value)[:80]}; repeat the same scenario, or choose another --out"
            )
    if old.cascades > new.cascades:
        raise InputError(f"cannot shrink {store.folder}; give --cascades {old.cascades} or more")


def _fixed_facts(scenario: ScenarioRecord) -> dict[str, object]:
    added = [_with_later_keys(part, leads=False) for part in scenario.also]
    keys = dict(_with_later_keys(scenario.lead, leads=True).parameters)
    if isinstance(table := keys.get("coordinates"), list) and keys.get("equipment") != DETAILED:
        # The table's substations then change no cascade, and older runs did not keep them.
        keys["coordinates"] = table[: Coordinates._fields.index("substations")]
    return {
        "model": scenario.lead.name,
        "what is added to the model": [(p.name.rpartition(":")[2], p.parameters) for p in added],
        "the code of your mechanism": [part.code for part in added],
        "sweep": list(scenario.sweep.items()),
        "seed": scenario.seed,
        "importance": scenario.importance,
        **keys,
    }


def _with_later_keys(part: PartRecord, *, leads: bool) -> PartRecord:
    """A run that is older than a key was simulated as under that key's default."""
    return part if part.is_own else PartRecord.of(parts_of(part.model(), leads=leads)[0])


def _check_same_course(reader: Reader, samplings: list[Sampling]) -> None:
    """A user's mechanism can change outside its class and fields, so some cascades are redone."""
    ends = {span.point for span in reader.spans[:1] + reader.spans[-1:]}
    count = max(_RECHECKED_BRANCHES // reader.grid.n_branches, 4)
    count = -(-count // reader.round_size) * reader.round_size
    early = [span for span in reader.spans if span.point in ends and span.start < count]
    wanted = [span._replace(stop=min(span.stop, count)) for span in early]
    for (point, start, stop), tables, _ in execute(samplings, wanted):
        spans = reader.spans_with(reader.record.points[point], start)
        for name, columns in _COURSE.items():
            then = reader.table(name, spans).to_pandas().query(f"{start} <= cascade < {stop}")
            now = arrow_table(tables, name).to_pandas()
            if len(then) != len(now) or not np.allclose(then[columns], now[columns], 1e-9, 0):
                raise InputError(
                    f"cannot resume {reader.folder}: its first cascades now take another course, "
                    "so your mechanism has changed; restore it, or choose another --out"
                )


def missing(finished: list[Span], points: int, cascades: int) -> list[Span]:
    """The gaps that the finished spans leave."""
    ends = [Span(point, cascades, cascades) for point in range(points)]
    gaps = []
    reached = [0] * points
    for point, start, stop in sorted(finished + ends):
        if reached[point] < start:
            gaps.append(Span(point, reached[point], start))
        reached[point] = stop
    return gaps
