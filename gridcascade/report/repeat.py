"""The command that repeats a run."""

import shlex
from pathlib import Path

from gridcascade.formats.grids.load import BUNDLED, read_grid
from gridcascade.models.keys.parameters import declared
from gridcascade.models.presets import MODELS
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import ScenarioRecord, Value

_LONGEST = 400
_TABLES = (
    "contingencies",
    "rates",
    "profile",
    "coordinates",
    "stations",
    "storms",
    "projects",
    "schemes",
)
"""Keys whose files a run has stored, and no flag can name."""


def settings(scenario: ScenarioRecord) -> dict[str, Value]:
    """Every key of every part of the model that is not swept."""
    merged: dict[str, Value] = {}
    for part in reversed(scenario.parts):  # A key goes to the first part that has it.
        merged |= part.parameters
    return {key: value for key, value in merged.items() if key not in scenario.sweep}


def as_flag(value: object) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}:{item}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value).replace("None", "none")


def command(run: Reader) -> str:
    """In flags where they can say it all; else from the run's own record."""
    scenario = run.record.scenario
    changed = _changed(scenario)
    words = ["--case", run.grid.name, "--model", scenario.model]
    for key, value in changed.items():
        words += ["--set", f"{key}={value}"]
    for key, values in scenario.sweep.items():
        words += ["--sweep", f"{key}={as_flag(values)}"]
    words += ["--cascades", str(scenario.cascades), "--seed", str(scenario.seed)]
    if scenario.importance:
        words.append("--importance")

    own = any(part.is_own for part in scenario.also)
    bundled = run.grid.name in BUNDLED and read_grid(run.grid.name).hash == run.grid.hash
    tables = [as_flag(settings(scenario).get(key)) for key in _TABLES if key in changed]
    listed = bool({*tables} - {"none", "case", "auto"} or scenario.sweep.keys() & {*_TABLES})
    swept_lists = any("," in as_flag(v) for values in scenario.sweep.values() for v in values)
    too_long = len(" ".join(words)) >= _LONGEST
    if run.folder and (run.design or own or not bundled or listed or swept_lists or too_long):
        words = [str(Path(run.folder.resolve().name) / "run.json")]
    if own:
        words += ["--plugin", "YOUR_MECHANISMS.py"]
    return shlex.join(["gridcascade", "run", *words, "--out", "again"])


def _changed(scenario: ScenarioRecord) -> dict[str, str]:
    defaults: dict[str, str] = {}
    for part in reversed(scenario.parts):
        if not part.is_own:
            defaults |= {k: as_flag(key.default) for k, key in declared(MODELS[part.name]).items()}
    flags = {key: as_flag(value) for key, value in settings(scenario).items()}
    return {key: flag for key, flag in flags.items() if flag != defaults.get(key)}
