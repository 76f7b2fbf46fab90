"""What recording a release and checking it share: plain data, the interface, and comparison."""

import contextlib
import dataclasses
import functools
import importlib.util
import inspect
import io
import json
import math
import shutil
import sys
import warnings
from fractions import Fraction
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
from typer.main import get_command

import gridcascade as gc
from gridcascade.cli import app, main

PACKAGES = {"gc": gc, "theory": gc.theory, "estimators": gc.estimators, "report": gc.report}
PROSE = {"description", "meaning", "notes", "remedy", "text", "verdict", "warning"}
"""Fields whose words may be improved. Only their presence is promised."""

ASSESS_DEFAULTS_THEN = {
    "1c0bf18": {"commitment": None, "security": "n-1", "switching_h": None, "equipment": "basic"},
}
"""By release: the defaults of `assess` that have changed since, with the values that they had."""

flags_used = set()


def command(line, *, as_json=True):
    """The JSON that a command line prints, or else its exit code."""
    words = line.split() + ["--json"] * as_json
    name = " ".join(words[:2]) if words[0] == "theory" else words[0]
    flags_used.update((name, word.partition("=")[0]) for word in words)
    printed, told = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(told):
        try:
            main(words)
        except SystemExit as stop:
            code = stop.code
    if not as_json:
        return code
    assert code == 0, told.getvalue()
    return json.loads(printed.getvalue())


def plain(value):
    """Anything that the package returns, as data that JSON can hold."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        columns = {name: column.tolist() for name, column in value.items()}
        return plain(columns | {"index": value.index.tolist(), "attrs": value.attrs})
    if isinstance(value, nx.Graph):
        edges = {f"{a}>{b}": data for a, b, data in value.edges(data=True)}
        return plain({"nodes": dict(value.nodes(data=True)), "edges": edges})
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return {name: plain(getattr(value, name)) for name in _attributes(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else str(value)
    if isinstance(value, Fraction | Path):
        return str(value)
    return value if isinstance(value, str | int | None) else type(value).__name__


def _attributes(record):
    names = getattr(record, "_fields", None) or [f.name for f in dataclasses.fields(record)]
    derived = inspect.getmembers(type(record), lambda member: isinstance(member, property))
    return [name for name in [*names, *dict(derived)] if not name.startswith("_")]


def shape(value):
    """The fields and types alone, for what an optimiser may place a little differently."""
    value = plain(value)
    if isinstance(value, dict):
        return {key: shape(item) for key, item in value.items()}
    return "number" if isinstance(value, int | float) else type(value).__name__


def differences(then, now, path=""):
    """Where `now` no longer gives what `then` did. It may have further fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, item in then.items():
            if key not in now:
                yield f"{path}/{key} is gone"
            elif key not in PROSE:
                yield from differences(item, now[key], f"{path}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, (item, other) in enumerate(zip(then, now, strict=True)):
            yield from differences(item, other, f"{path}/{index}")
    elif not _same(then, now):
        yield f"{path} was {str(then)[:80]} and is {str(now)[:80]}"


def _same(then, now):
    if isinstance(then, float) and isinstance(now, int | float):
        return math.isclose(then, now, rel_tol=1e-6, abs_tol=1e-7)
    return then == now


def public_callables():
    """(owner, attribute) by dotted name, for each public function, constructor and method."""
    found = {}
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            member = getattr(package, name)
            if inspect.isfunction(member):
                found[f"{prefix}.{name}"] = package, name
            elif inspect.isclass(member) and not issubclass(member, Exception):
                if name not in ("Run", "GridState"):  # The package alone builds these.
                    found[f"{prefix}.{name}"] = member, "__init__"
                for method, _ in inspect.getmembers(member, _is_method):
                    if not method.startswith("_"):
                        found[f"{prefix}.{name}.{method}"] = member, method
    return found


def _is_method(member):
    return inspect.isroutine(member) and not isinstance(member, functools.cached_property)


def interface():
    """Every public name, argument and flag, with its place and default."""
    names = {}
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            member = getattr(package, name)
            members = dir(member) if inspect.isclass(member) else []
            names[f"{prefix}.{name}"] = {m: True for m in members if not m.startswith("_")}
    arguments = {
        name: _arguments(getattr(owner, attribute))
        for name, (owner, attribute) in public_callables().items()
    }
    return {"names": names, "arguments": arguments, "flags": dict(_flags(get_command(app)))}


def _arguments(function):
    described = {}
    for place, (name, about) in enumerate(inspect.signature(function).parameters.items()):
        described[name] = {}
        if about.kind is about.POSITIONAL_OR_KEYWORD:
            described[name]["place"] = place
        if about.default is not about.empty:
            described[name]["default"] = plain(about.default)
    return described


def _flags(group, prefix=""):
    for name, member in group.commands.items():
        if hasattr(member, "commands"):
            yield from _flags(member, f"{name} ")
            continue
        options = [about for about in member.params if about.opts[0].startswith("--")]
        flags = {flag: plain(o.default) for o in options for flag in o.opts + o.secondary_opts}
        yield prefix + name, flags


def program_of(release):
    """The module `program.py` in a release's folder."""
    spec = importlib.util.spec_from_file_location(f"program_{release.name}", release / "program.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def working_in(folder, release):
    """With the release's input files, and its stored runs under runs/, at hand."""
    shutil.copytree(release / "inputs", folder, dirs_exist_ok=True)
    if (release / "runs").exists():
        shutil.copytree(release / "runs", folder / "runs")
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore", category=gc.Note):
        yield


@contextlib.contextmanager
def with_assess_defaults_of(release):
    """Give each new assessment the keys that were the release's defaults, as its user now must.

    A stored assessment gets no such help, since it has to continue under its own keys.
    """
    from gridcascade.analyses import assessment

    assess, former = assessment.assess, ASSESS_DEFAULTS_THEN.get(release.name, {})

    def with_former_keys(*arguments, **keys):
        keys["assumptions"] = False  # No release had them, and they take most of the time here.
        is_stored = keys.get("out") and Path(keys["out"], "run.json").exists()
        return assess(*arguments, **(keys if is_stored else former | keys))

    with (
        mock.patch.object(gc, "assess", with_former_keys),
        mock.patch.object(assessment, "assess", with_former_keys),
    ):
        yield
