"""A scenario written as the TOML file that `gridcascade run` takes."""

import json
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError
from gridcascade.formats.grids.load import load_grid
from gridcascade.formats.text import user_path
from gridcascade.models.model import Model
from gridcascade.models.request import Request
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import parts_of
from gridcascade.network.grid import Grid
from gridcascade.runs.storage.record import PartRecord, Value


def case_in_file(grid: Grid | str | os.PathLike[str], file: Path) -> str:
    """Return the name or path by which a scenario in `file` finds this grid."""
    if isinstance(grid, str | os.PathLike):
        path = user_path(grid)
        if not path.exists():
            return os.fspath(grid)
        path, folder = path.resolve(), file.parent.resolve()
        is_beside = path.suffix and path.is_relative_to(folder)
        return (path.relative_to(folder) if is_beside else path).as_posix()
    with suppress(InputError):
        if isinstance(grid, Grid) and load_grid(grid.name).hash == grid.hash:
            return case_in_file(grid.name, file)
    raise InputError("a scenario file names its grid; give the grid's name or path, or no --out")


def scenario_text(case: str, scenario: Scenario, comments: Mapping[str, str] = {}) -> str:
    """Return the file, which is checked to read back as the same model.

    A key in `comments` is written with its comment, even if it has its default value.
    """
    parts = _records(scenario.model)
    top = {"case": case, "model": "+".join(part.name for part in parts)}
    lines = [f"{key} = {_toml(value)}" for key, value in top.items()]
    lines += [f"cascades = {scenario.cascades}", f"seed = {scenario.seed}", "", "[set]"]
    settings: dict[str, Value] = {}
    for part, (holder, _) in reversed(list(zip(parts, parts_of(scenario.model), strict=True))):
        if isinstance(holder, Model):
            given = {*holder.changed(), *comments}
            settings |= {key: value for key, value in part.parameters.items() if key in given}
        else:
            prefix = type(holder).__name__
            settings |= {f"{prefix}.{key}": value for key, value in part.parameters.items()}
    for key, value in settings.items():
        comment = comments.get(key) or comments.get(key.partition(".")[2])
        lines.append(f"{_name(key)} = {_toml(value)}" + (f"  # {comment}" if comment else ""))
    text = "\n".join(lines) + "\n"

    with suppress(InputError, tomllib.TOMLDecodeError):
        if _records(Request(**tomllib.loads(text)).scenario({}, {}).model) == parts:
            return text
    raise InputError(
        f"a scenario file cannot describe {repr(scenario.model)[:200]}, since some of its values "
        "cannot be set by a key's name; leave out --out"
    )


def _records(model: Model) -> list[PartRecord]:
    """Return the model's parts, without the initiating keys that have no effect."""
    return [PartRecord.of(part) for part in parts_of(model.started_by(model.initiating_key()))]


def _name(key: str) -> str:
    return key if key.isidentifier() and key.isascii() else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_name(k)} = {_toml(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)  # JSON has no spelling for inf.
    return json.dumps("none" if value is None else value, ensure_ascii=False)
