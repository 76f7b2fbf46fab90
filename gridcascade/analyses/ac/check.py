"""`ac_check`: a weighted sample of a run's cascades, solved in AC at each stage."""

from __future__ import annotations

import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from gridcascade.analyses.ac.data import grid_of_run
from gridcascade.analyses.ac.sample import Queue, queue_of, share_of
from gridcascade.analyses.ac.verdicts import (
    ASSUMPTIONS,
    HARMFUL,
    NO_BASE,
    VERDICTS,
    Judge,
    sites_of,
    states_of,
)
from gridcascade.errors import InputError, RunStopped, kept_notes, note
from gridcascade.execution.processes import Workers, worker_count
from gridcascade.models.keys.parameters import POSITIVE, optional, whole
from gridcascade.models.reliability.descriptions import in_words
from gridcascade.network.grid import Grid
from gridcascade.network.labels import event_label
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.files import write_whole
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.recipe import AnySampler, Sampling
from gridcascade.stats.intervals import Estimate
from gridcascade.support import clock
from gridcascade.support.arrays import IntArray
from gridcascade.support.numbers import percent
from gridcascade.support.progress import Progress, metered
from gridcascade.support.threads import one_thread

SECONDS = 60.0
_FILE = "ac-check.json"
_MOST_WORST = 200
_BUSES_PER_TASK = 10_000
"""Cascades × buses in one task of a worker: about a second's work."""
_MAY_LACK = "min_voltage_pu", "collapse_shed_mw"
_WORST = [
    *("cascade", "event", "time", "ac_verdict", "stage", "ac_detail", "min_voltage_pu"),
    *("collapse_shed_mw", "shed_mw", "ac_only", "count", "sites"),
]


@dataclass(frozen=True, repr=False)
class AcCheck:
    point: int
    cascades: int
    per_year: bool
    verdicts: dict[str, Estimate]
    shares: dict[str, Estimate]
    shed_shares: dict[str, Estimate]
    ac_only: Estimate
    worst: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {percent(x.value)}" for name, x in self.shares.items())
        return f"<AcCheck of {self.cascades:,} cascades: {shares}>"


def ac_check(
    run: Run | str | os.PathLike[str],
    *,
    seconds: float | None = None,
    cascades: int | None = None,
    point: int | None = None,
    case: Any = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> AcCheck:
    """Solve a weighted sample of a run's cascades in AC, stage by stage. It needs the extra `ac`.

    The sample includes cascades that shed nothing in DC. The result is kept in the run's folder,
    and the run's next report shows it.

    Args:
        run: A run, or its folder.
        seconds: The time to spend; 60 unless `cascades` is given. Checking all ends it too.
        cascades: How many to check. Without `seconds`, the result then depends on `seed` alone.
        point: Which point of a sweep; by default the one with the most expected shed.
        case: The grid's file, for a run that stores no AC data.
        seed: Chooses the sample.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        The `point` and the number of `cascades` checked. `verdicts` has an `Estimate` for each of
        `agrees`, `overload`, `voltage`, `collapse` and `no_base`: in times a year if `per_year`,
        and else as a probability. By verdict too, `shares` are of the cascades and `shed_shares`
        of DC's expected shed. `ac_only` estimates the cascades that shed nothing in DC and violate
        a limit or collapse in AC. `worst` is a DataFrame with the gravest cascade of each
        initiating event that AC contradicts, and `notes` say what was assumed.

    Example:
        >>> run = gc.simulate("rts-gmlc", gc.Timed(k=2), cascades=40, workers=1)
        >>> found = gc.ac_check(run, workers=1)
        >>> found.cascades, round(sum(each.value for each in found.verdicts.values()), 6)
        (40, 1.0)
    """
    reader = reader_of(run)
    most = optional(whole(1))("cascades", cascades)
    seconds = optional(POSITIVE)("seconds", seconds) or (math.inf if most else SECONDS)
    deadline = clock.now() + seconds
    count = worker_count(workers)
    with kept_notes() as notes, metered("cascades", progress) as report, one_thread():
        grid = grid_of_run(reader.grid, case)
        where = _point(reader, point)
        queue = queue_of(reader, where, whole(0)("seed", seed))
        planned = queue.end_of_block(most or len(queue.cascade))
        checker = _Checker(reader.sampling(where), grid)
        rows: list[dict[str, Any]] = []
        began = clock.now()
        for found in _checked(checker, queue, planned, count):
            rows += found
            spent = (clock.now() - began) / max(deadline - began, 1e-9)
            if spent >= 1:
                break
            report(len(rows), min(planned, round(len(rows) / spent)) if spent else planned)
        table = pd.DataFrame(rows).assign(weight=queue.weights(len(rows)))
        _tell_doubts(table, queue)
    result = _summarised(table, queue, where, list(notes))
    if reader.folder:
        _store(result, reader.folder)
    return result


def _point(reader: Reader, number: int | None) -> Point:
    started = reader.started_points()
    if number is not None or len(reader.record.points) == 1:
        return reader.point(number)
    if not started:
        raise InputError("the run has no cascades yet; finish it with --resume")
    point = max(
        started, key=lambda p: reader.risk(p).expected_shed().value * (p.events_per_year or 1.0)
    )
    note(f"this is the point with the most expected shed, {point.label}; --point chooses another")
    return point


class _Checker:
    """Small enough to send with every task; each process builds its simulator once."""

    _built: ClassVar[dict[str, tuple[AnySampler, Judge]]] = {}

    def __init__(self, sampling: Sampling, grid: Grid) -> None:
        self._sampling, self.grid = sampling, grid
        self._token = uuid.uuid4().hex

    def __call__(self, numbers: IntArray) -> list[dict[str, Any]]:
        if self._token not in self._built:
            self._built.clear()
            sampler = self._sampling.sampler()
            self._built[self._token] = sampler, Judge(sampler.simulator.grid, self.grid)
        return [_row(*self._built[self._token], number) for number in numbers.tolist()]


def _row(sampler: AnySampler, judge: Judge, number: int) -> dict[str, Any]:
    sample = sampler.one(number)
    cascade, settled = sample.cascade, sampler.simulator.settled
    states = states_of(sampler.simulator, cascade, sampler.retrace(sample, number))
    event, finding, base = cascade.event, judge.finding(states), judge.base(states[0])
    what = in_words(judge.grid, settled.failures, event.name) or event_label(judge.grid, event)
    return finding._asdict() | {
        "cascade": number,
        "event": what or "no initiating outage",
        "time": settled.hours.label(event.hour) if settled.hours else "",
        "shed_mw": cascade.shed_mw,
        "sites": sites_of(judge.grid, event),
        "gravity": finding.gravity,
        "breaks_limits_before": bool(base and base.breaks_limits),
    }


def _checked(
    checker: _Checker, queue: Queue, planned: int, workers: int
) -> Iterator[list[dict[str, Any]]]:
    """Yield the rows of the queue's first `planned` cascades, in order and in whole blocks."""
    size, done = max(_BUSES_PER_TASK // checker.grid.n_buses, 1), 0
    with closing(Workers(workers)) as pool:
        while done < planned:
            tasks: list[IntArray] = []
            while done < planned and len(tasks) < 16 * workers:
                start, done = done, queue.end_of_block(min(done + min(size, 100), planned))
                tasks.append(queue.cascade[start:done])
            yield from pool.map(checker, tasks)


def _tell_doubts(table: pd.DataFrame, queue: Queue) -> None:
    for assumption in ASSUMPTIONS:
        note(assumption)
    share = table.weight / table.weight.sum()
    if before := share[table.breaks_limits_before].sum():
        note(
            f"in {percent(before)} of the cascades, by weight, the AC base case already breaks a "
            "voltage limit or a rating; only what the contingency adds to that is counted"
        )
    if unsolved := share[table.ac_verdict == NO_BASE].sum():
        note(
            f"in {percent(unsolved)} of the cascades, by weight, no AC solution was found before "
            "the contingency; that dispatch may need more reactive power than the grid has"
        )
    if changed := (abs(table.shed_mw - queue.shed_mw[: len(table)]) > 0.01).sum():
        note(
            f"{changed:,} of the cascades now shed other load than the log shows, and are checked "
            "as they go now; compare the versions in run.json"
        )


def _summarised(table: pd.DataFrame, queue: Queue, point: Point, notes: list[str]) -> AcCheck:
    weight, base_case = table.weight.to_numpy(), queue.base_case[: len(table)]
    shed_mw = weight * table.shed_mw.to_numpy().clip(0)
    has = {verdict: (table.ac_verdict == verdict).to_numpy() for verdict in VERDICTS}
    shares = {verdict: share_of(has[verdict], weight, base_case) for verdict in VERDICTS}
    is_contradicted = table.ac_verdict.isin(HARMFUL)
    table = table.assign(ac_only=is_contradicted & (table.shed_mw <= 0))
    worst = table[is_contradicted].sort_values("gravity", ascending=False, kind="stable")
    worst = worst.assign(count=worst.groupby("event").event.transform("size"))
    rate = point.events_per_year or 1.0
    return AcCheck(
        point=point.number,
        cascades=len(table),
        per_year=bool(point.events_per_year),
        verdicts={verdict: share.times(rate) for verdict, share in shares.items()},
        shares=shares,
        shed_shares={v: share_of(has[v], shed_mw, base_case) for v in VERDICTS if shed_mw.any()},
        ac_only=share_of(table.ac_only.to_numpy(), weight, base_case).times(rate),
        worst=worst.drop_duplicates("event").head(_MOST_WORST)[_WORST].reset_index(drop=True),
        notes=notes,
    )


def _store(result: AcCheck, folder: Path) -> None:
    document = vars(result) | {"worst": json.loads(result.worst.to_json(orient="records"))}
    try:
        write_whole(folder / _FILE, json.dumps(document, default=asdict).encode())
    except RunStopped as reason:
        note(f"{reason}; so the run's report will not show this check")


def stored_check(folder: Path | None) -> AcCheck | None:
    """Return the last check of the run in this folder, if it has one."""
    if folder is None or not (folder / _FILE).is_file():
        return None
    try:
        stored = json.loads((folder / _FILE).read_bytes())
        for name in ("verdicts", "shares", "shed_shares"):
            stored[name] = {verdict: Estimate(**x) for verdict, x in stored[name].items()}
        worst = pd.DataFrame(stored["worst"], columns=_WORST).astype(
            dict.fromkeys(_MAY_LACK, float)
        )
        return AcCheck(**stored | {"ac_only": Estimate(**stored["ac_only"]), "worst": worst})
    except (ValueError, KeyError, TypeError, AttributeError):
        note(f"{folder / _FILE} is damaged, and is left out; run `gridcascade ac-check` again")
        return None
