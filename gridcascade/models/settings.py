"""Models by name, and their keys set by name, through all the parts of a composed model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gridcascade.errors import InputError, note, unknown
from gridcascade.mechanisms.interface import Mechanism
from gridcascade.models import plugins
from gridcascade.models.keys.parameters import declared
from gridcascade.models.keys.per_branch import BranchValues
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.model import Model
from gridcascade.models.presets import MODELS


class Part(NamedTuple):
    """The leading model, or a model or mechanism that is added to it."""

    holder: Model | Mechanism
    attributes: dict[str, str]
    """The attribute that each of its keys sets."""

    def value(self, key: str) -> Any:
        return getattr(self.holder, self.attributes[key])


def parts_of(model: Model, *, leads: bool = True) -> list[Part]:
    """The model, then everything added to it, at whatever depth."""
    own = [key for key, about in declared(type(model)).items() if leads or about.composes]
    parts = [Part(model, {key: key for key in own})]
    for added in model.also:
        if isinstance(added, Model):
            parts += parts_of(added, leads=False)
        else:
            parts.append(Part(added, _own_keys(added)))
    return parts


def _own_keys(mechanism: Mechanism) -> dict[str, str]:
    """A user's field is a key by itself, and also as `Class.field`."""
    attributes = {}
    for name in plugins.settings_of(mechanism):
        attributes[name] = name
        attributes[f"{type(mechanism).__name__}.{name}"] = name
    return attributes


def owner_of(model: Model, key: str) -> Part:
    """A key goes to the first part that has it."""
    return next(part for part in parts_of(model) if key in part.attributes)


def with_settings(model: Model, settings: Mapping[str, Any]) -> Model:
    """A copy with these keys changed. Each goes to the first part that has it."""
    parts = parts_of(model)
    left = dict(settings)
    changed: list[Any] = []
    for holder, attributes in parts:
        given_away = settings.keys() - left.keys()
        own = {name: left.pop(key) for key, name in attributes.items() if key in left}
        if isinstance(holder, Model):
            changed.append(_changed(holder, own))
            continue
        name = type(holder).__name__
        for key in given_away & set(attributes.values()):
            note(f"{key} goes to an earlier part of the model; for {name}'s, use {name}.{key}")
        changed.append(plugins.changed(holder, own))
    for key in left:
        raise _misplaced(key, parts)
    lead: Model = changed[0]
    return replace(lead, also=changed[1:])


def with_other_keys(model: Model, settings: Mapping[str, Any]) -> Model:
    """Return `with_settings` for a model whose projects have been built on its grid already."""
    other = with_settings(model, settings)
    if model.projects and not other.projects:
        raise InputError(
            "the projects are part of this study's grid and cannot be taken out; to value them, "
            "study the grid without them, and give them to `compare` as --projects or --measure"
        )
    if model.projects and other.projects and not set(model.projects) <= set(other.projects):
        note("the study's own projects stay built, and those that are given now are added to them")
    return other


def _changed(model: Model, settings: dict[str, Any]) -> Model:
    values = {}
    for key, given in settings.items():
        value = declared(type(model))[key].kind(key, given)
        if isinstance(value, BranchValues) and value.amends:
            value = value.over(getattr(model, key))
        values[key] = value
    model = replace(model, also=(), **values)
    starts = [key for key in INITIATING_KEYS if values.get(key) is not None]
    return model.started_by(model.initiating_key(starts)) if starts else model


def _misplaced(key: str, parts: list[Part]) -> InputError:
    """The error for a key that no part takes."""
    for holder, _ in parts:
        if isinstance(holder, Model) and key in declared(type(holder)):
            return InputError(f"{key} counts only where {holder.name} leads; name it first")
    for name, other in MODELS.items():
        if key in declared(other):
            return InputError(f"{key} is a key of the model {name}; use --model {name}")
    return unknown("key", key, [known for part in parts for known in part.attributes])


def model_named(names: str | Sequence[str]) -> Model:
    """`opa`, `opa+hidden`, or `opa+my_module:MyMechanism`; the first one leads."""
    joined = names if isinstance(names, str) else "+".join(map(str, names))
    lead, *added = joined.split("+")
    also = [plugins.create(name, {}) if ":" in name else _preset(name)() for name in added]
    return _preset(lead)(also=also)


def keys(model: str = "opa") -> dict[str, dict[str, Any]]:
    """The keys of a model, for its constructor, `--set`, `--sweep` and scenario files.

    Args:
        model: A model's name, such as `opa`, `hidden` or `planning`.

    Returns:
        By key, its `default` and its `meaning`.

    Example:
        >>> gc.keys("opa")["loading"]["default"]
        1.0
    """
    declarations = declared(type(model_named(model)))
    return {key: {"default": x.default, "meaning": x.help} for key, x in declarations.items()}


def _preset(name: str) -> type[Model]:
    if name.strip().lower() not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[name.strip().lower()]
