"""Write docs/api.md from the docstrings, and docs/keys.md from the keys' declarations."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import gridcascade as gc
from gridcascade.cli.output import label
from gridcascade.models.keys.parameters import declared
from gridcascade.models.model import Model
from gridcascade.models.presets import MODELS

DOCS = Path(__file__).parents[1] / "docs"
PACKAGES = {
    "gc": gc,
    "gc.estimators": gc.estimators,
    "gc.report": gc.report,
    "gc.theory": gc.theory,
}
_MADE = "<!-- Written by scripts/build_reference.py. Edit the source, and run that. -->"
_SECTION = re.compile(r"^(Args|Attributes|Returns|Example):\n", re.MULTILINE)


def public() -> Iterator[tuple[str, Any]]:
    """Every public function and class, by the name under which users reach it."""
    for prefix, package in PACKAGES.items():
        for name in sorted(package.__all__, key=str.lower):
            member = getattr(package, name)
            if not inspect.ismodule(member):
                yield f"{prefix}.{name}", member


def members(owner: Any) -> Iterator[tuple[str, Any]]:
    """A class's public methods and properties."""
    if not inspect.isclass(owner) or issubclass(owner, Exception):
        return
    for name, member in inspect.getmembers(owner):
        is_property = isinstance(member, property | cached_property)
        if not name.startswith("_") and (is_property or inspect.isroutine(member)):
            yield name, member


def api_page() -> str:
    parts = [
        f"# API reference\n\n{_MADE}",
        "`help()` shows the same. The examples follow `import gridcascade as gc`, `import numpy as "
        "np` and\n`import pandas as pd`. `gc.__version__` is the version.",
    ]
    for name, member in public():
        parts += [f"## `{name}`", *_described(name, member)]
    return "\n\n".join(parts) + "\n"


def _described(name: str, member: Any) -> Iterator[str]:
    is_model = inspect.isclass(member) and issubclass(member, Model)
    if inspect.isfunction(member):
        call = textwrap.fill(name + _arguments(member), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    summary, *sections = _SECTION.split(inspect.getdoc(member) or "")
    yield summary.strip()
    for heading, indented in zip(sections[::2], sections[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if heading == "Example":
            yield f"```pycon\n{text}\n```"
        elif heading == "Returns":
            yield f"**Returns:** {text}"
        elif is_model:
            yield f"Its arguments are the [keys](keys.md) of the model `{member.name}`, and `also`."
        else:
            yield re.sub(r"(?m)^([*\w]+):", r"- `\1`:", text.replace("\n    ", "\n  "))
    methods = [] if is_model else [_method(*found) for found in members(member)]
    if methods:
        yield "Its methods and properties:"
        yield "\n".join(methods)


def _method(name: str, member: Any) -> str:
    arguments = "" if isinstance(member, property | cached_property) else _arguments(member)
    text = _SECTION.sub(r"\1: ", inspect.getdoc(member) or "")
    line = f"- `{name}{arguments}`: {' '.join(text.split())}"
    return textwrap.fill(line, 100, subsequent_indent="  ")


def _arguments(function: Any) -> str:
    """The signature without its types."""
    given = inspect.signature(function).parameters.values()
    bare = [about.replace(annotation=about.empty) for about in given if about.name != "self"]
    return str(inspect.Signature(bare))


def keys_page() -> str:
    helps = {k: about.help for model in MODELS.values() for k, about in declared(model).items()}
    rows = [
        f"| `{k}` | {_defaults(k)} | {text.replace('|', '&#124;')} |" for k, text in helps.items()
    ]
    head = (
        f"# Keys\n\n{_MADE}\n\nThe [models](models.md#giving-keys) page says how to give them. A "
        "key whose default begins with a model's name\nbelongs to the models named.\n\n"
        "| Key | Default | Meaning |\n|---|---|---|\n"
    )
    return head + "\n".join(rows) + "\n"


def _defaults(key: str) -> str:
    """The common default, then each model's own."""
    common = declared(Model).get(key)
    texts = [_shown(common.default)] if common else []
    for name, model in MODELS.items():
        own = declared(model).get(key)
        if own and (common is None or own.default != common.default):
            texts.append(f"`{name}`: {_shown(own.default)}")
    return "; ".join(texts)


def _shown(default: object) -> str:
    return "none" if default is None else label(default)


PAGES = {"api.md": api_page, "keys.md": keys_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        (DOCS / file_name).write_text(page(), encoding="utf-8")
