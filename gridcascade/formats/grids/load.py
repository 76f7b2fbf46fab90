"""`load_grid`: from a name, a path or an object to a Grid."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError, note, unknown
from gridcascade.formats.grids import pandapower
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.matfile import read_mat
from gridcascade.formats.grids.matpower import read_matpower
from gridcascade.formats.grids.pandapower_json import read_json
from gridcascade.formats.grids.raw.reader import read_raw
from gridcascade.formats.text import read_bytes, user_path
from gridcascade.network.grid import Grid

BUNDLED = {
    "ieee118": "IEEE 118-bus test case, with PGLib's modelled ratings",
    "ieee300": "IEEE 300-bus test case, with PGLib's modelled ratings",
    "wscc179": "WSCC 179-bus network as the GO Competition changed it: no series capacitors",
}
READERS = {".m": read_matpower, ".mat": read_mat, ".raw": read_raw, ".json": read_json}


def load_grid(case: str | os.PathLike[str] | Mapping[str, Any] | Grid) -> Grid:
    """Read a grid, with a note on whatever was left out or assumed.

    Args:
        case: A bundled name such as `ieee118`; the path of a grid file; a name from
            `pandapower.networks`; a pandapower net; or a PYPOWER dict.

    Returns:
        The `Grid`.

    Example:
        >>> gc.load_grid("ieee118")
        <Grid ieee118: 118 buses, 186 branches, 54 units, 4,242 MW of demand>
    """
    if isinstance(case, Grid):
        return case
    grid = read_grid(case)
    for text in grid.notes:
        note(f"{grid.name}: {text}")
    return grid


def read_grid(case: str | os.PathLike[str] | Mapping[str, Any]) -> Grid:
    """`load_grid` without the warnings; they are in the grid's `notes`."""
    if isinstance(case, Mapping):
        if "line" in case and "ext_grid" in case:
            return pandapower.grid_from_net(case, str(case.get("name") or "pandapower net"))
        return grid_from_tables(case, "PYPOWER case")
    if not isinstance(case, str | os.PathLike):
        raise InputError(
            f"a {type(case).__name__} is no grid; give a name, a path, a net or a dict"
        )
    name = os.fspath(case)
    path = user_path(case)
    if name.lower() in BUNDLED:
        return replace(read_matpower(_cases_folder() / f"{name.lower()}.m"), name=name.lower())
    if reader := READERS.get(path.suffix.lower()):
        return reader(path)
    if not name.isidentifier() or path.is_file():
        read_bytes(path)
        raise InputError(
            f"{path}: cannot tell the format; use a file that ends in {', '.join(READERS)}"
        )
    networks = pandapower.network_names()
    if name not in networks:
        alike = re.sub(r"^\D+", "case", name)
        if alike in networks:
            raise InputError(f"unknown case {name!r}; did you mean pandapower's {alike!r}?")
        raise InputError(f"{unknown('case', name, BUNDLED)}; a path; or a pandapower.networks name")
    with warnings.catch_warnings(action="ignore"):
        net = networks[name]()
    return pandapower.grid_from_net(net, name)


def _cases_folder() -> Path:
    """Inside the package when installed; beside it in a clone."""
    package = Path(__file__).parents[2]
    return package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
