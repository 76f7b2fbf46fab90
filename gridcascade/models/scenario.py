"""A scenario: a model, what to sweep, and how many cascades from which seed."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError, note, unknown
from gridcascade.formats.text import read_text, user_path
from gridcascade.models import plugins
from gridcascade.models.model import INITIATING_KEYS, Model, require_model
from gridcascade.models.parameters import BranchValues, names_a_table, whole
from gridcascade.models.presets import MODELS
from gridcascade.models.stored import NotStoredError, restored, stored

MAX_POINTS = 10_000
_SCENARIO_KEYS = ("case", "model", "cascades", "seed", "importance", "set", "sweep")


def _parts(model: Model) -> list[Any]:
    """The model, then everything added to it, at whatever depth."""
    parts = [model]
    for part in model.also:
        parts += _parts(part) if isinstance(part, Model) else [part]
    return parts


def _keys(part: Any, *, leads: bool) -> dict[str, str]:
    """The attribute that each key sets. A user's field is also a key as `Class.field`."""
    if not isinstance(part, Model):
        names = plugins.settings_of(part)
        return {key: name for name in names for key in (name, f"{type(part).__name__}.{name}")}
    return {key: key for key, about in part.parameters().items() if leads or about["composes"]}


def _changed(model: Model, settings: dict[str, Any]) -> Model:
    values = {key: model.parameters()[key]["kind"](key, value) for key, value in settings.items()}
    for key, value in values.items():
        if isinstance(value, BranchValues) and value.amends:
            values[key] = value.over(getattr(model, key))
    model = replace(model, also=(), **values)
    if given := [key for key in INITIATING_KEYS if values.get(key) is not None]:
        return model.started_by(model.initiating_key(given))
    return model


def with_settings(model: Model, settings: Mapping[str, Any]) -> Model:
    """Change parameters by key. A key goes to the first part of a composed model that has it."""
    left = dict(settings)
    changed = []
    known = list[str]()
    for index, part in enumerate(_parts(model)):
        keys = _keys(part, leads=index == 0)
        known += keys
        for key in keys.keys() & settings.keys() - left.keys():
            if not isinstance(part, Model) and key == keys[key]:
                name = type(part).__name__
                note(f"{key} goes to an earlier part of the model; for {name}'s, use {name}.{key}")
        own = {name: left.pop(key) for key, name in keys.items() if key in left}
        changed.append(
            _changed(part, own) if isinstance(part, Model) else plugins.changed(part, own)
        )
    for key in left:
        for part in _parts(model):
            if isinstance(part, Model) and key in part.parameters():
                raise InputError(f"{key} counts only where {part.name} leads; name it first")
        if owners := [name for name, other in MODELS.items() if key in other.parameters()]:
            raise InputError(f"{key} is a key of the model {owners[0]}; use --model {owners[0]}")
        raise unknown("key", key, known)
    return replace(changed[0], also=changed[1:])


def model_named(names: str | Sequence[str]) -> Model:
    """`opa`, `opa+hidden`, or `opa+my_module:MyMechanism`; the first one leads."""
    lead, *added = (names if isinstance(names, str) else "+".join(map(str, names))).split("+")

    def preset(name: str, **also: Any) -> Model:
        if name.strip().lower() not in MODELS:
            raise unknown("model", name, MODELS)
        return MODELS[name.strip().lower()](**also)

    return preset(lead, also=[plugins.create(n, {}) if ":" in n else preset(n) for n in added])


@dataclass(frozen=True, kw_only=True)
class Scenario:
    model: Model
    cascades: int
    """Per point."""
    seed: int = 0
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    importance: bool = False

    def __post_init__(self) -> None:
        require_model(self.model)
        if self.importance not in (True, False):
            raise InputError(f"importance={self.importance} is not valid; use true or false")
        sweep, size = {}, 1
        for key, values in self.sweep.items():
            listed = isinstance(values, Iterable) and not isinstance(values, str)
            if not listed or not 0 < (size := size * len(values := list(values))) <= MAX_POINTS:
                raise InputError(f"sweep {key} needs a list, for 1 to {MAX_POINTS:,} points in all")
            sweep[key] = [
                getattr(*_owner(with_settings(self.model, {key: v}), key)) for v in values
            ]
        object.__setattr__(self, "sweep", sweep)
        object.__setattr__(self, "cascades", whole(1, 10**12 - 1)("cascades", self.cascades))
        object.__setattr__(self, "seed", whole(0)("seed", self.seed))

    def models(self) -> list[Model]:
        return [with_settings(self.model, point) for point in points_of(self.sweep)]

    def describe(self) -> dict[str, Any]:
        """Everything, defaults included, as plain data."""
        lead, *added = (_describe(part, leads=part is self.model) for part in _parts(self.model))
        return {
            "model": "+".join(part["name"] for part in (lead, *added)),
            "parameters": lead["parameters"],
            "also": added,
            "cascades": self.cascades,
            "seed": self.seed,
            "sweep": {
                key: values if isinstance(_owner(self.model, key)[0], Model) else stored(values)
                for key, values in self.sweep.items()
            },
            "importance": self.importance,
        }

    @classmethod
    def from_description(cls, data: Mapping[str, Any]) -> "Scenario":
        also = [
            MODELS[part["name"]](**part["parameters"])
            if part["name"] in MODELS
            else plugins.create(part["name"], part["parameters"])
            for part in data["also"]
        ]
        model = MODELS[data["model"].partition("+")[0]](**data["parameters"], also=also)
        try:
            sweep = {key: restored(values) for key, values in data["sweep"].items()}
        except NotStoredError as error:
            raise InputError(
                f"the run swept a {error}, which it cannot store; pass the sweep to simulate again"
            ) from None
        rest = {key: data[key] for key in ("cascades", "seed", "importance")}
        return cls(model=model, sweep=sweep, **rest)


def points_of(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """The swept values at each point; the last key varies fastest."""
    return [dict(zip(sweep, row, strict=True)) for row in product(*sweep.values())]


def _owner(model: Model, key: str) -> tuple[Any, str]:
    """The part that a key goes to, and its attribute."""
    parts = ((part, _keys(part, leads=part is model)) for part in _parts(model))
    return next((part, keys[key]) for part, keys in parts if key in keys)


def _describe(part: Any, *, leads: bool) -> dict[str, Any]:
    if not isinstance(part, Model):
        name = plugins.name_of(part)
        code = plugins.fingerprint(part)
        fields = {key: stored(value) for key, value in plugins.settings_of(part).items()}
        return {"name": name, "parameters": fields, "code": code}
    if type(part) not in MODELS.values():
        raise InputError(f"a run cannot record a {type(part).__name__}; add mechanisms with also=")
    values = {key: getattr(part, key) for key in _keys(part, leads=leads)}
    return {"name": part.name, "parameters": values}


def read_scenario(path: Path) -> dict[str, Any]:
    """A TOML file as `case`, `model`, `cascades`, `seed`, `importance`, `set` and `sweep`.

    Parameters may also stand at the top, where a list of loadings is a sweep. File names are
    relative to the scenario file.
    """
    try:
        document = tomllib.loads(read_text(path, limit=16 << 20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path.name}: {error}; write TOML, such as case = "ieee118" and p1 = 0.5, '
            "with / in paths"
        ) from None
    if not document:
        raise InputError(f'{path.name} sets nothing; add a line such as case = "ieee118"')
    scenario = {key: document.pop(key) for key in _SCENARIO_KEYS if key in document}
    for table in ("set", "sweep"):
        if not isinstance(scenario.setdefault(table, {}), dict):
            raise InputError(
                f"{path.name}: {table} must be a table; write [{table}] above its keys"
            )
    if misplaced := sorted({*scenario["set"], *scenario["sweep"]} & {*_SCENARIO_KEYS}):
        raise InputError(f"{path.name}: {misplaced[0]} is no parameter; move it above any [table]")
    if twice := sorted(document.keys() & scenario["set"].keys()):
        raise InputError(f"{path.name}: {twice[0]} is set twice; remove one")
    known = {*_SCENARIO_KEYS, *(key for model in MODELS.values() for key in model.parameters())}
    if ":" not in str(scenario.get("model")) and (strange := sorted(document.keys() - known)):
        raise InputError(f"{path.name}: {unknown('key', strange[0], known)}")
    scenario["set"] |= document
    if isinstance(scenario["set"].get("loading"), list):
        scenario["sweep"] = {"loading": scenario["set"].pop("loading")} | scenario["sweep"]

    def beside(value: Any) -> Any:
        if isinstance(value, list):
            return [beside(item) for item in value]
        return str(path.parent / user_path(value)) if names_a_table(value) else value

    for table in ("set", "sweep"):
        scenario[table] = {key: beside(value) for key, value in scenario[table].items()}
    if not isinstance(case := scenario.get("case", "ieee118"), str):
        raise InputError(f"{path.name}: case must be a name or a path in quotes")
    if Path(case).suffix:
        scenario["case"] = str(path.parent / user_path(case))
    if not isinstance(scenario.get("model", ""), str | list):
        raise InputError(f'{path.name}: model must be a name or a list, such as model = "opa"')
    return scenario
