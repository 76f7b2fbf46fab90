"""run.json as typed records: parsed once when a run is opened, and written from here."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple, Self

from gridcascade import __version__
from gridcascade.errors import InputError
from gridcascade.mechanisms.interface import Mechanism
from gridcascade.models import plugins
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.table_names import table_names
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid
from gridcascade.models.presets import MODELS
from gridcascade.models.scenario import Scenario, points_of
from gridcascade.models.settings import Part, owner_of, parts_of
from gridcascade.models.stored import NotStoredError, restored, stored
from gridcascade.network.events import Listed
from gridcascade.network.grid import Grid

FORMAT_VERSION = 4
"""The newest format, which an assessment with restoration needs. Other runs use older ones."""
_ONE_BY_ONE, _IN_ROUNDS = 2, 3
_LIBRARIES = ("numpy", "scipy", "highspy", "pyarrow")

Value = bool | int | float | str | list[Any] | dict[str, Any] | None
"""A key's value, as JSON holds it."""
Document = dict[str, Any]
"""An object of run.json, just before it is written or just after it is read."""


def as_json(data: object) -> str:
    return json.dumps(data, indent=1, default=stored)


def _as_listed(key: str, value: Any) -> Any:
    """A key's value, with the elements that it names marked so that none is split again."""
    if key == "outage" and isinstance(value, list):
        return [Listed.at("", element) for element in value]
    if key in ("contingencies", "rates") and isinstance(value, list):
        return [
            row if isinstance(row, str) else [_as_listed("outage", row[0]), *row[1:]]
            for row in value
        ]
    return value


class PartRecord(NamedTuple):
    """A model, or a user's own mechanism."""

    name: str
    parameters: dict[str, Value]
    code: str | None = None
    """A hash of an own mechanism's source, where that was found."""

    @property
    def is_own(self) -> bool:
        return ":" in self.name

    @classmethod
    def of(cls, part: Part) -> Self:
        holder = part.holder
        if not isinstance(holder, Model):
            values = {key: stored(value) for key, value in plugins.settings_of(holder).items()}
            return cls(plugins.name_of(holder), values, plugins.fingerprint(holder))
        if type(holder) not in MODELS.values():
            raise InputError(
                f"a run cannot record a {type(holder).__name__}; add mechanisms with also="
            )
        values = {key: part.value(key) for key in part.attributes}
        if (table := values.get("coordinates")) and not table.substations:
            values["coordinates"] = table[:-1]  # This is the released form.
        return cls(holder.name, json.loads(as_json(values)))

    def document(self) -> Document:
        code = {"code": self.code} if self.is_own else {}
        return {"name": self.name, "parameters": self.parameters} | code

    def rebuilt(self) -> Model | Mechanism:
        if self.is_own:
            return plugins.create(self.name, self.parameters)
        return self.model()

    def model(self) -> Model:
        """Keys that came after the run was stored have their defaults."""
        keys = {key: _as_listed(key, value) for key, value in self.parameters.items()}
        return MODELS[self.name](**keys)


@dataclass(frozen=True, kw_only=True)
class ScenarioRecord:
    case: str
    lead: PartRecord
    also: tuple[PartRecord, ...]
    cascades: int
    """Per point."""
    seed: int
    sweep: dict[str, list[Value]]
    importance: bool

    @property
    def parts(self) -> tuple[PartRecord, ...]:
        return (self.lead, *self.also)

    @property
    def has_restoration(self) -> bool:
        return self.lead.parameters.get("switching_h") is not None

    @property
    def model(self) -> str:
        """As `--model` takes it."""
        return "+".join(part.name for part in self.parts)

    @classmethod
    def of(cls, scenario: Scenario, case: str) -> Self:
        lead, *also = map(PartRecord.of, parts_of(scenario.model))
        sweep = {}
        for key, values in scenario.sweep.items():
            is_own = not isinstance(owner_of(scenario.model, key).holder, Model)
            sweep[key] = json.loads(as_json(stored(values) if is_own else values))
        return cls(
            case=case,
            lead=lead,
            also=tuple(also),
            cascades=scenario.cascades,
            seed=scenario.seed,
            sweep=sweep,
            importance=scenario.importance,
        )

    @classmethod
    def parse(cls, document: Document) -> Self:
        return cls(
            case=document["case"],
            lead=PartRecord(document["model"].partition("+")[0], document["parameters"]),
            also=tuple(PartRecord(**part) for part in document["also"]),
            cascades=document["cascades"],
            seed=document["seed"],
            sweep=document["sweep"],
            importance=document["importance"],
        )

    def document(self) -> Document:
        return {
            "case": self.case,
            "model": self.model,
            "parameters": self.lead.parameters,
            "also": [part.document() for part in self.also],
            "cascades": self.cascades,
            "seed": self.seed,
            "sweep": self.sweep,
            "importance": self.importance,
        }

    def rebuilt(self) -> Scenario:
        model = replace(self.lead.model(), also=[part.rebuilt() for part in self.also])
        try:
            sweep = {
                key: [_as_listed(key, value) for value in restored(values)]
                for key, values in self.sweep.items()
            }
        except NotStoredError as error:
            raise InputError(
                f"the run swept a {error}, which it cannot store; pass the sweep to simulate again"
            ) from None
        return Scenario(
            model=model,
            cascades=self.cascades,
            seed=self.seed,
            sweep=sweep,
            importance=self.importance,
        )


class Point(NamedTuple):
    """One combination of the swept values."""

    number: int
    loading: float
    swept: dict[str, Value]
    events_per_year: float | None = None
    """How many initiating events a year its cascades stand for, if it has rates."""
    files: Mapping[str, str] = {}
    """For each swept key whose value is a whole table, where that came from."""

    @property
    def shown(self) -> dict[str, Value]:
        """What tells it from the others; the loading if nothing is swept."""
        return {**self.swept, **self.files} or {"loading": self.loading}

    @property
    def label(self) -> str:
        texts = {k: f"{v:g}" if isinstance(v, float) else str(v) for k, v in self.shown.items()}
        return ", ".join(
            f"{key} {text if key in self.files else text[:20]}" for key, text in texts.items()
        )

    def document(self) -> Document:
        yearly = {"events_per_year": self.events_per_year} if self.events_per_year else {}
        files = {f"{key}_file": name for key, name in self.files.items()}
        return {"point": self.number, "loading": self.loading, **self.swept, **files, **yearly}

    def brief(self) -> Document:
        """For output: without a year's tables, which can take megabytes."""
        return self.document() | {k: v for k, v in self.files.items() if k != "contingencies"}


class GridRecord(NamedTuple):
    """What grid.npz, which holds the arrays, does not."""

    name: str
    hash: str
    base_mva: float
    notes: list[str]


class Assessed(NamedTuple):
    """What `assess` was asked, and what it found beside the cascades."""

    round_size: int
    at_mw: list[float]
    precision: float
    stopped: str | None
    """By `precision`, `time` or `cascades`; None while it goes on."""
    adequacy: dict[str, Any] | None
    """The fields of each estimate, `lolh` and `eens_mwh`; None if nothing is ever out."""
    assumptions: list[dict[str, Any]] | None = None
    """The figures at two settings of each default assumption; see `stats/ranges.py`."""
    ranges: list[dict[str, Any]] | None = None
    """The fields of each figure's `FullRange`."""


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    format_version: int
    complete: bool
    scenario: ScenarioRecord
    points: list[Point]
    grid: GridRecord
    versions: dict[str, str]
    earlier_versions: list[dict[str, str]] | None = None
    """Those that the run was begun or continued with. None until it is first resumed."""
    notes: tuple[str, ...] = ()
    """What its user was told of the model and the results. The grid has its own."""
    assessment: Assessed | None = None

    def assessed(self, assessment: Assessed | None) -> Self:
        version = self.format_version
        if assessment:
            version = FORMAT_VERSION if self.scenario.has_restoration else _IN_ROUNDS
        return replace(self, assessment=assessment, format_version=version)

    def of_length(self, cascades: int) -> Self:
        return replace(self, scenario=replace(self.scenario, cascades=cascades))

    @classmethod
    def of(cls, grid: Grid, scenario: Scenario) -> Self:
        """For a run that is about to start."""
        described = ScenarioRecord.of(scenario, grid.name)
        points: list[Point] = []
        names = {key: table_names(values) for key, values in scenario.sweep.items()}
        for model, swept, named in zip(
            scenario.models(), points_of(described.sweep), points_of(names), strict=True
        ):
            files = {key: name for key, name in named.items() if name}
            settled = on_grid(grid, model)
            loading = Demand.of(model).loading_on(settled.grid)
            points.append(Point(len(points), loading, swept, settled.events_per_year, files))
        own = {"python": platform.python_version(), "gridcascade": __version__}
        return cls(
            format_version=_ONE_BY_ONE,
            complete=False,
            scenario=described,
            points=points,
            grid=GridRecord(grid.name, grid.hash, float(grid.base_mva), list(grid.notes)),
            versions=own | _library_versions(),
        )

    @classmethod
    def parse(cls, document: Document) -> Self:
        scenario = ScenarioRecord.parse(document["scenario"])
        points = [
            Point(
                about["point"],
                about["loading"],
                {key: about[key] for key in scenario.sweep},
                about.get("events_per_year"),
                {key: about[f"{key}_file"] for key in scenario.sweep if f"{key}_file" in about},
            )
            for about in document["points"]
        ]
        return cls(
            format_version=document["format_version"],
            complete=document["complete"],
            scenario=scenario,
            points=points,
            grid=GridRecord(**document["grid"]),
            versions=document["versions"],
            earlier_versions=document.get("earlier_versions"),
            notes=tuple(document.get("notes", ())),
            assessment=document.get("assessment") and Assessed(**document["assessment"]),
        )

    def document(self) -> Document:
        document = {
            "format_version": self.format_version,
            "complete": self.complete,
            "seed": self.scenario.seed,
            "scenario": self.scenario.document(),
            "points": [point.document() for point in self.points],
            "grid": self.grid._asdict(),
            "versions": self.versions,
        }
        if self.format_version > 1 or self.notes:
            document["notes"] = list(self.notes)
        if self.earlier_versions is not None:
            document["earlier_versions"] = self.earlier_versions
        if self.assessment:
            document["assessment"] = self.assessment._asdict()
        return document


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
