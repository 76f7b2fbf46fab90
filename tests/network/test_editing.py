from dataclasses import replace

import numpy as np
import pytest

import gridcascade as gc
from gridcascade.network.arrays import KEY_ARRAY
from gridcascade.network.editing import with_only
from gridcascade.network.grid import ARRAYS

ADDITIONS = {
    "branch": {"change": "add branch", "element": "207-209", "like": "52"},
    "unit": {"change": "add unit", "element": "bus 207", "mw": 50},
}


def arrays_over(element):
    return [name for name, declared in ARRAYS.items() if declared.over == element]


def with_every_array(grid, element):
    """Fill each array over this kind of element that the grid's file left empty."""
    rows = len(getattr(grid, KEY_ARRAY[element]))
    empty = [name for name in arrays_over(element) if not len(getattr(grid, name))]
    shapes = {"cost_points": (rows, 2, 2), "cost_polynomial": (rows, 2)}
    return replace(grid, **{name: np.ones(shapes.get(name, rows)) for name in empty})


def test_every_array_of_a_grid_is_declared():
    grid = gc.load_grid("rts-gmlc")
    arrays = {name for name, value in vars(grid).items() if isinstance(value, np.ndarray)}
    assert arrays & grid.__dataclass_fields__.keys() == ARRAYS.keys()


@pytest.mark.parametrize("element", ADDITIONS)
def test_a_project_lengthens_every_array_over_the_element_that_it_adds(element):
    grid = with_every_array(gc.load_grid("rts-gmlc"), element)
    larger = gc.with_projects(grid, [{"project": "new", **ADDITIONS[element]}])
    for name in arrays_over(element):
        np.testing.assert_array_equal(getattr(larger, name)[:-1], getattr(grid, name), name)


def test_removing_links_shortens_every_array_over_them():
    links = {name: np.array([1, 2]) for name in arrays_over("link")}
    grid = replace(gc.load_grid("rts-gmlc"), **links)
    smaller = with_only(grid, "link", np.array([False, True]))
    for name in links:
        assert getattr(smaller, name).tolist() == getattr(grid, name)[1:].tolist()
