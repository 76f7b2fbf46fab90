"""A scenario as a user asks for it: in a TOML file, in flags, or in flags over a file."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError, unknown
from gridcascade.formats.text import read_text, user_path
from gridcascade.models.keys.parameters import declared, names_a_table
from gridcascade.models.keys.per_branch import is_by_branch
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.presets import MODELS
from gridcascade.models.scenario import Scenario, is_auto
from gridcascade.models.settings import model_named, with_settings

_RIVALS = (set(INITIATING_KEYS), {"loading", "demand_ratio"})
"""Keys that do one job, so that a flag for one of them overrides a file's value for all."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Its fields are a scenario file's top level. Their values are not checked yet."""

    case: str = "ieee118"
    model: str | Sequence[str] = "opa"
    cascades: Any = 2500
    seed: int = 0
    importance: bool = False
    set: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, Sequence[Any]] = field(default_factory=dict)

    def scenario(self, fixed: dict[str, Any], swept: dict[str, Sequence[Any]]) -> Scenario:
        """With these further keys, set and swept, in place of its own for the same job."""
        overridden = {*fixed, *swept}
        for rivals in _RIVALS:
            if overridden & rivals:
                overridden |= rivals
        kept_fixed = {key: v for key, v in self.set.items() if key not in overridden}
        kept_swept = {key: v for key, v in self.sweep.items() if key not in overridden}

        # A value that names some branches leaves the others with what the file gave them.
        newer = fixed | {key: values[0] for key, values in swept.items()}
        amended = {
            key: self.set[key]
            for key, value in newer.items()
            if key in self.set and key not in INITIATING_KEYS and is_by_branch(value)
        }
        model = with_settings(model_named(self.model), amended)
        return Scenario(
            model=with_settings(model, kept_fixed | fixed),
            cascades=self.cascades,
            seed=self.seed,
            sweep=kept_swept | swept,
            importance=self.importance,
        )


_TOP_LEVEL = [about.name for about in fields(Request)]


def read_request(path: Path, defaults: Request) -> Request:
    """A scenario file. Keys may also stand at its top, where a list of loadings is a sweep."""
    document = _document(path)
    top = {key: document.pop(key) for key in _TOP_LEVEL if key in document}
    request = replace(defaults, **top)
    _check(request, document, path.name)
    fixed = request.set | document
    swept = request.sweep
    if isinstance(fixed.get("loading"), list) or is_auto(fixed.get("loading")):
        swept = {"loading": fixed.pop("loading")} | swept
    case = request.case
    if Path(case).suffix:
        case = str(path.parent / user_path(case))
    return replace(
        request,
        case=case,
        set={key: _beside(path, value) for key, value in fixed.items()},
        sweep={key: _beside(path, values) for key, values in swept.items()},
    )


def _document(path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_text(path, limit=16 << 20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path.name}: {error}; write TOML, such as case = "ieee118" and p1 = 0.5, '
            "with / in paths"
        ) from None
    if not document:
        raise InputError(f'{path.name} sets nothing; add a line such as case = "ieee118"')
    return document


def _check(request: Request, loose: dict[str, Any], source: str) -> None:
    """`loose` are the models' keys that stand at the top of the file."""
    for name, table in (("set", request.set), ("sweep", request.sweep)):
        if not isinstance(table, dict):
            raise InputError(f"{source}: {name} must be a table; write [{name}] above its keys")
    if misplaced := sorted({*request.set, *request.sweep} & {*_TOP_LEVEL}):
        raise InputError(f"{source}: {misplaced[0]} is no parameter; move it above any [table]")
    if twice := sorted(loose.keys() & request.set.keys()):
        raise InputError(f"{source}: {twice[0]} is set twice; remove one")
    known = {*_TOP_LEVEL, *(key for model in MODELS.values() for key in declared(model))}
    strange = sorted(loose.keys() - known)
    has_own_mechanism = ":" in str(request.model)
    if strange and not has_own_mechanism:
        raise InputError(f"{source}: {unknown('key', strange[0], known)}")
    if not isinstance(request.case, str):
        raise InputError(f"{source}: case must be a name or a path in quotes")
    if not isinstance(request.model, str | list):
        raise InputError(f'{source}: model must be a name or a list, such as model = "opa"')


def _beside(path: Path, value: Any) -> Any:
    """The value, with the names of files taken as relative to the scenario file."""
    if isinstance(value, list):
        return [_beside(path, item) for item in value]
    if isinstance(value, str) and "," in value and all(map(names_a_table, value.split(","))):
        return _beside(path, [part.strip() for part in value.split(",")])
    return str(path.parent / user_path(value)) if names_a_table(value) else value
