"""Users' own mechanisms by name.

A name in a scenario file or a run is looked up among modules that are imported already, so such a
file can never make code run. Only the user's own `--plugin` flag imports.
"""

import copy
import hashlib
import importlib
import importlib.util
import inspect
import json
import sys
from collections.abc import Mapping
from typing import Any, cast

from gridcascade.errors import InputError, note
from gridcascade.formats.text import user_path
from gridcascade.mechanisms.interface import Mechanism, kinds_of
from gridcascade.models.stored import NotStoredError, restored

_loaded: list[str] = []


def load_plugin(where: str) -> None:
    """Import a `.py` file or a module, so that its mechanisms can be named."""
    from cloudpickle import register_pickle_by_value

    path = user_path(where)
    if path.suffix == ".py" and path.is_file():
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        register_pickle_by_value(module)  # So that workers need no copy of the file.
    elif where.replace(".", "").isidentifier() and _can_import(where):
        module = importlib.import_module(where)
    else:
        raise InputError(f"--plugin {where}: no such file or module; give the path of a .py file")
    _loaded.append(module.__name__)


def _can_import(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except ImportError:
        return False


def name_of(mechanism: object) -> str:
    return f"{type(mechanism).__module__}:{type(mechanism).__name__}"


def fingerprint(mechanism: object) -> str | None:
    """A hash of its class's source, where that can be found."""
    try:
        return hashlib.sha256(inspect.getsource(type(mechanism)).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None


def settings_of(mechanism: object) -> dict[str, Any]:
    """Its public attributes."""
    names = getattr(mechanism, "__dataclass_fields__", None) or getattr(mechanism, "__dict__", ())
    return {name: getattr(mechanism, name) for name in names if not name.startswith("_")}


def changed(mechanism: Any, settings: Mapping[str, Any]) -> Any:
    """A copy with other attributes; text from the command line becomes what it replaces."""
    if not settings:
        return mechanism
    values = {key: _like(getattr(mechanism, key), key, value) for key, value in settings.items()}
    try:
        return type(mechanism)(**settings_of(mechanism) | values)
    except TypeError:
        other = copy.copy(mechanism)
        vars(other).update(values)
        return other


def _like(old: Any, key: str, value: Any) -> Any:
    if not isinstance(value, str) or isinstance(old, str):
        return value
    try:
        return float(value) if isinstance(old, float) else json.loads(value)
    except ValueError:
        raise InputError(f"{key}={value} is not valid; use a value like {old!r}") from None


def create(name: str, settings: Mapping[str, Any]) -> Mechanism:
    """The mechanism called `module:Class`, with these stored attributes."""
    module, _, attribute = name.strip().partition(":")
    for home in (module, *_loaded, "__main__"):
        kind = getattr(sys.modules.get(home), "__dict__", {}).get(attribute)
        if isinstance(kind, type) and kinds_of(kind):
            break
    else:
        raise InputError(
            f"the mechanism {name} is not loaded, and no file is run unasked; "
            "pass --plugin with the .py file that defines it (in Python, import it first)"
        )
    fields = {}
    for key, value in settings.items():
        try:
            fields[key] = restored(value)
        except NotStoredError as error:
            note(f"a run cannot store a {error}, so {attribute}.{key} has its default")
    try:
        return cast(Mechanism, kind(**fields))
    except TypeError as error:
        raise InputError(
            f"cannot rebuild {name} ({error}); make it a dataclass whose fields are numbers, "
            "text or arrays, with defaults"
        ) from None
