"""Where, when and why a run loses load."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcascade.errors import InputError, unknown
from gridcascade.models.reliability.failures import Failures
from gridcascade.network.events import events_of
from gridcascade.network.labels import branch_label, unit_label
from gridcascade.runs.by_substation import shed_by_substation
from gridcascade.runs.energy import YearlyEnergy, energy_of
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.schema import as_numpy, squares_of
from gridcascade.stats.metrics import ENERGY, SAME_MW
from gridcascade.stats.parts import parts_of, ranks
from gridcascade.stats.shortage import NOTHING_OUT
from gridcascade.support.arrays import FloatArray, IntArray, as_shares

if TYPE_CHECKING:
    import pandas as pd

GROUPS = ("event", "kind", "course", "month", "hour", "bus", "substation", "area")
CUT_OFF, MISOPERATED = "cut off by the event itself", "cut off as relays misoperate"
OVERLOADED = "lost as overloads cascade, or shed to end them"
DROPPED = "lost as units or loads trip"
BY_SCHEME = "lost as a remedial action scheme opens branches"
SHORTAGE = "short of supply until a repair, or until demand falls"
NO_OUTAGE = "no outage"
_OVERLOADS, _MISOPERATIONS = ("overload", "capacity_error"), ("hidden", "misoperation")
"""Causes of a branch's trip, as a run logs them."""
_SUMS = ("shed_mw", "weight", "energy_mwh", "energy_squares")
_TIMES = {"month": range(1, 13), "hour": range(24)}


def shed_by_bus(reader: Reader, point: Point) -> pd.DataFrame:
    """Return each bus's shed, in the grid's order. Runs of early releases have no intervals."""
    import pandas as pd

    grid = reader.grid
    buses = pd.Index(grid.bus_id, name="bus")
    sums = {name: np.zeros(grid.n_buses) for name in ("squares", *_SUMS)}
    for part in filter(len, reader.bus_sums(point)):
        rows = buses.get_indexer(as_numpy(part["bus"]))
        for name in set(_SUMS) & set(part.column_names):
            sums[name][rows] += as_numpy(part[name])
        sums["squares"][rows] += squares_of(part)
    cascades = sum(span.size for span in reader.spans_at(point))
    shed = parts_of(sums["shed_mw"], sums["squares"], cascades, reader.round_size)
    columns = {
        "name": grid.bus_name,
        "area": grid.area,
        "demand_mw": point.loading * grid.demand_mw,
        "expected_shed_mw": shed.mean,
        "probability": sums["weight"] / cascades,
    }
    rate = point.events_per_year or 1.0
    if point.events_per_year:
        columns["shed_mw_per_year"] = rate * shed.mean
        columns["blackouts_per_year"] = rate * sums["weight"] / cascades
    if not np.isnan(sums["squares"]).any():
        columns |= {"low": rate * shed.low, "high": rate * shed.high, "resolved": shed.resolved}
    if not (energy := energy_of(reader)):
        return pd.DataFrame(columns, buses)
    totals = rate * sums["energy_mwh"], rate**2 * sums["energy_squares"]
    sudden, short_mwh = parts_of(*totals, cascades, reader.round_size), energy.shortage.bus_mwh
    short_mw = energy.shortage_mw.sum() * as_shares(short_mwh)
    columns |= energy.columns(sudden, rate * shed.mean, short_mwh, short_mw)
    return energy.with_ratios(pd.DataFrame(columns, buses))


def shed_by_area(by_bus: pd.DataFrame) -> pd.DataFrame:
    """Sum the MW by area. Probabilities are left out, as a blackout can reach several buses."""
    return by_bus.groupby("area")[[name for name in by_bus if "_mw" in name]].sum()


def shed_column(groups: pd.DataFrame) -> str:
    """Return the name of the column whose interval is in `low` and `high`."""
    return "shed_mw_per_year" if "shed_mw_per_year" in groups else "expected_shed_mw"


def ranked(groups: pd.DataFrame) -> pd.DataFrame:
    """Return the resolved groups, largest first, each with a `rank` and its `share` of the shed."""
    shed = shed_column(groups)
    groups = groups.assign(share=groups[shed] / (groups[shed].sum() or 1.0))
    groups = groups.sort_values(shed, ascending=False, kind="stable")
    if "resolved" not in groups:
        return groups[groups[shed] > 0]
    groups = groups[groups.resolved]
    rank = ranks(groups.low.to_numpy(), groups.high.to_numpy())
    return groups.assign(rank=np.minimum.accumulate(rank[::-1])[::-1])


def with_energy_leaders(shown: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """Return the `shown` ranking by MW, followed by any other group with a tenth of the EENS."""
    import pandas as pd

    shed = groups[shed_column(groups)]
    leads = (groups.eens_mwh > 0.1 * groups.eens_mwh.sum()) & ~groups.index.isin(shown.index)
    others = groups.assign(share=shed / (shed.sum() or 1.0))[leads]
    if "rank" in shown:
        others = others.assign(rank="-")
    return pd.concat([shown, others]) if len(others) else shown


class Blackouts:
    """The cascades of one point that shed load, with what is known of each."""

    def __init__(self, reader: Reader, point: Point) -> None:
        self._reader = reader
        self._point = point
        self._settled = reader.settled(point)
        self.cascades = sum(span.size for span in reader.spans_at(point))

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        import pyarrow as pa

        reader = self._reader
        cascades, outages = [], []
        for span in reader.spans_at(self._point):
            part = reader.table("cascades", [span])
            sheds = as_numpy(part["shed_mw"]) > 0
            cascades.append(part.filter(sheds))
            trips = reader.table("outages", [span], ["cascade", "stage", "branch", "cause"])
            outages.append(trips.filter(sheds.repeat(as_numpy(part["lines_out"]))))
        table = pa.concat_tables(cascades, promote_options="default").to_pandas()
        return table, pa.concat_tables(outages).to_pandas()

    @property
    def table(self) -> pd.DataFrame:
        return self._tables[0]

    @property
    def outages(self) -> pd.DataFrame:
        return self._tables[1]

    @property
    def shed_mw_per_year(self) -> FloatArray:
        """Each blackout's contribution to the MW a year."""
        loss = (self.table.weight * self.table.shed_mw).to_numpy()
        return np.asarray(loss * (self._point.events_per_year or 1.0) / self.cascades)

    def blame(self, cause: str) -> FloatArray:
        """Return, by branch, the MW a year of blackouts in which it trips first for this cause."""
        first = self.outages[self.outages.cause == cause].drop_duplicates("cascade")
        loss = self.shed_mw_per_year[self.table.cascade.searchsorted(first.cascade)]
        return np.bincount(first.branch - 1, loss, self._reader.grid.n_branches).astype(float)

    def by(self, group: str, at_mw: float = 0.0) -> pd.DataFrame:
        """Return each group's shed in blackouts of `at_mw` or more, per year if there are rates."""
        import pandas as pd

        if group not in GROUPS:
            raise unknown("grouping", group, GROUPS)
        if group in ("bus", "substation", "area"):
            groups = shed_by_bus(self._reader, self._point)
            if group == "substation":
                groups = shed_by_substation(self._reader, self._point, groups)
            elif group == "area":
                groups = shed_by_area(groups)
            return self._energy.with_ratios(groups) if self._energy else groups
        table, size = self.table, self._reader.round_size
        labels = self._times(group) if group in _TIMES else getattr(self, f"_{group}s")
        columns = {"shed": table.weight * table.shed_mw, "weight": table.weight, "seen": 1}
        columns["energy"] = table.weight * ENERGY.of(table) if self._energy else 0.0
        rows = pd.DataFrame(columns | {"label": labels, "round": table.cascade // size})
        by_round = rows[table.shed_mw >= at_mw - SAME_MW].groupby(["label", "round"]).sum()
        squares = {"squares": by_round.shed**2, "energy_squares": by_round.energy**2}
        sums = by_round.assign(**squares).groupby("label").sum()
        shortage = self._shortage_by(group, at_mw)
        sums = sums.reindex(_TIMES.get(group, sums.index.union(shortage.index)), fill_value=0)

        shed = parts_of(sums.shed.to_numpy(), sums.squares.to_numpy(), self.cascades, size)
        rate = self._point.events_per_year
        name = "shed_mw_per_year" if rate else "expected_shed_mw"
        count = "blackouts_per_year" if rate else "probability"
        rate = rate or 1.0
        columns = {
            name: rate * shed.mean,
            "low": rate * shed.low,
            "high": rate * shed.high,
            "share": shed.mean / (shed.mean.sum() or 1.0),
            count: rate * sums.weight / self.cascades,
            "cascades": sums.seen.astype(int),
            "resolved": shed.resolved,
        }
        found = pd.DataFrame(columns, sums.index).rename_axis(group)
        if energy := self._energy:
            totals = rate * sums.energy.to_numpy(), rate**2 * sums.energy_squares.to_numpy()
            short = shortage.reindex(sums.index, fill_value=0.0).to_numpy(float).T
            more = energy.columns(parts_of(*totals, self.cascades, size), rate * shed.mean, *short)
            found = energy.with_ratios(found.assign(**more))
        return found if group in _TIMES else found.sort_values(name, ascending=False, kind="stable")

    @cached_property
    def _energy(self) -> YearlyEnergy | None:
        return energy_of(self._reader)

    def _shortage_by(self, group: str, at_mw: float) -> pd.DataFrame:
        """Return the MWh and the MW a year of the shortages of supply, by the labels of `group`."""
        import pandas as pd

        if not self._energy:
            return pd.DataFrame()
        shortage, modes = self._energy.shortage, self._failures.modes
        labels: Any = SHORTAGE
        if group in _TIMES:
            labels = self._times(group, shortage.hour)
        elif group in ("kind", "event"):
            plain_names = self._names_of_lone_branches()
            by_mode = {
                at: modes[at].kind
                if group == "kind"
                else self._label(modes[at].event.name, modes[at].event.branches, plain_names)
                for at in set(shortage.mode.tolist()) - {NOTHING_OUT}
            }
            labels = [by_mode.get(at, NO_OUTAGE) for at in shortage.mode.tolist()]
        columns = {"mwh": shortage.energy_mwh, "mw": self._energy.shortage_mw, "label": labels}
        return pd.DataFrame(columns)[shortage.size_mw >= at_mw - SAME_MW].groupby("label").sum()

    @cached_property
    def _starts(self) -> list[tuple[str, tuple[int, ...]]]:
        """The name of each blackout's contingency, and its branches as array indices."""
        first = self.outages[self.outages.stage == 0]
        branches: dict[int, tuple[int, ...]] = {}
        for cascade, branch in zip(first.cascade.tolist(), first.branch.tolist(), strict=True):
            branches[cascade] = (*branches.get(cascade, ()), branch - 1)
        rows = zip(self.table.event.tolist(), self.table.cascade.tolist(), strict=True)
        return [(event, branches.get(cascade, ())) for event, cascade in rows]

    @property
    def _failures(self) -> Failures:
        if not self._settled.failures:
            raise InputError("this run has no outage rates, so its events have no kinds; assess it")
        return self._settled.failures

    @cached_property
    def modes(self) -> IntArray:
        """The outage mode that began each blackout."""
        by_name = self._failures.by_name
        modes = [
            by_name[name or lost[0]] if name or lost else self._mode_on_an_open_branch(out)
            for (name, lost), out in zip(self._starts, self.table.already_out, strict=True)
        ]
        return np.array(modes, dtype=int)

    def _mode_on_an_open_branch(self, already_out: str) -> int:
        """Return the likeliest mode behind a contingency that opened nothing.

        A branch can fail while a tower or a bus fault has it out already. The log then names no
        branch, and the cascade is the same whichever of the open branches it was.
        """
        failures = self._failures
        branches = [int(item) - 1 for item in already_out.split(", ") if item.isdecimal()]
        modes = [failures.by_name[branch] for branch in branches if branch in failures.by_name]
        return max(modes, key=lambda mode: failures.frequency[mode])

    @property
    def _kinds(self) -> Sequence[str]:
        modes = self._failures.modes
        return [modes[mode].kind for mode in self.modes.tolist()]

    @property
    def _courses(self) -> Any:
        """How each blackout lost its load. Where several courses apply, the first counts."""
        later, cascade = self.outages[self.outages.stage > 0], self.table.cascade
        drops = self._reader.drops(self._reader.spans_at(self._point))

        def trips_by(*causes: str) -> Any:
            return cascade.isin(later.cascade[later.cause.isin(causes)])

        others = set(later.cause) - {*_OVERLOADS, *_MISOPERATIONS}
        schemes = {cause for cause in others if cause.startswith("scheme ")}
        users_causes = sorted(others - schemes)
        courses = {
            OVERLOADED: trips_by(*_OVERLOADS) | (self.table.ended == "redispatched"),
            DROPPED: cascade.isin(drops["cascade"].to_numpy()),
            BY_SCHEME: trips_by(*schemes),
            **{f"lost as branches trip by {cause}": trips_by(cause) for cause in users_causes},
            MISOPERATED: trips_by(*_MISOPERATIONS),
        }
        return np.select(list(courses.values()), list(courses), CUT_OFF)

    @cached_property
    def _events(self) -> Sequence[str]:
        plain_names = self._names_of_lone_branches()
        labels = {start: self._label(*start, plain_names) for start in set(self._starts)}
        return [labels[start] for start in self._starts]

    def _label(self, event: str, branches: tuple[int, ...], plain_names: set[str]) -> str:
        """Label a lone branch or generator as the grid does, and anything more by its name."""
        grid = self._reader.grid
        kind, _, number = event.partition(" ")
        lost = [branch_label(grid, branch) for branch in branches]
        if kind == "generator" and number.isdecimal() and int(number) <= grid.n_units:
            event = "; ".join([*lost, unit_label(grid, int(number) - 1)])
        elif not event or event in plain_names:
            event = "; ".join(lost)
        return event or "no initiating outage"

    def _names_of_lone_branches(self) -> set[str]:
        grid, model = self._settled
        if self._settled.failures:
            events = self._failures.events
        else:
            listed = [(item.elements, item.name) for item in model.contingencies or ()]
            with warnings.catch_warnings(action="ignore"):  # The run gave these notes.
                events = events_of(grid, listed)
        lone = (event for event in events if len(event.branches) == 1 and not event.unbalances)
        return {event.name for event in lone if not event.name.startswith("storm ")}

    def _times(self, group: str, hour: IntArray | None = None) -> Any:
        import pandas as pd

        hours = self._settled.hours
        if hours is None:
            raise InputError(
                f"this run has no profile, so it has no {group}s; run with --set profile=FILE"
            )
        if group == "month" and not hours.has_months:
            raise InputError(
                "the profile has no dates and is no whole year, so it has no months; add dates"
            )
        times = pd.to_datetime(
            hours.time_s[self.table.hour.to_numpy() if hour is None else hour], unit="s"
        )
        return getattr(times, group).to_numpy()
