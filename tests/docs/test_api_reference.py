"""`help()` tells all of every public name, its examples run, and the reference is up to date."""

import doctest
import inspect
import re

import build_reference
import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from matplotlib import pyplot

import gridcascade as gc

PUBLIC = dict(build_reference.public())


def arguments(function):
    names = inspect.signature(function).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_every_argument_and_what_comes_back(name):
    member, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(member):
        assert "\nReturns:\n" in text
    if member is not gc.Run and not (inspect.isclass(member) and issubclass(member, Exception)):
        assert set(re.findall(r"(?m)^    \**(\w+): ", text)) == set(arguments(member))
    for method_name, method in build_reference.members(member):
        told = inspect.getdoc(method)
        assert told, method_name
        for argument in arguments(method) if callable(method) else ():
            assert re.search(rf"\b{argument}\b", told), (method_name, argument)


@pytest.mark.parametrize("name", ["gc", *PUBLIC])
def test_a_docstrings_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC.get(name, gc))
    names = {"gc": gc, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert attempted and not failed


@pytest.mark.parametrize("name", build_reference.PAGES)
def test_the_reference_is_that_of_the_code(name):
    written = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert written == build_reference.PAGES[name](), "run scripts/build_reference.py"


def test_there_is_one_version(cli):
    assert cli("--version").out == f"gridcascade {gc.__version__}\n"
    assert f"\nversion: {gc.__version__}\n" in (ROOT / "CITATION.cff").read_text()
