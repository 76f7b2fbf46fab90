"""`load_grid`: from a name, a path or an object to a Grid."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gridcascade.errors import InputError, note, unknown
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.coordinates import read_coordinates, with_coordinates
from gridcascade.formats.grids.matpower.binary import read_mat
from gridcascade.formats.grids.matpower.text import read_matpower
from gridcascade.formats.grids.pandapower import net as pandapower
from gridcascade.formats.grids.pandapower.json_file import read_json
from gridcascade.formats.grids.powerworld.reader import read_aux, refuse_pwb
from gridcascade.formats.grids.powsybl import reader as powsybl
from gridcascade.formats.grids.pypsa import reader as pypsa
from gridcascade.formats.grids.raw.reader import read_raw
from gridcascade.formats.text import read_bytes, user_path
from gridcascade.network.grid import Grid

BUNDLED = {
    "ieee118": "IEEE 118-bus test case, with PGLib's modelled ratings",
    "ieee300": "IEEE 300-bus test case, with PGLib's modelled ratings",
    "wscc179": "WSCC 179-bus network as the GO Competition changed it: no series capacitors",
    "rts79": "IEEE Reliability Test System of 1979, with outage rates and a year of load",
    "rts-gmlc": "RTS-GMLC, with costs, coordinates, outage rates and a year of load and weather",
}
READERS = {
    ".m": read_matpower,
    ".mat": read_mat,
    ".raw": read_raw,
    ".json": read_json,
    ".aux": read_aux,
    ".nc": pypsa.read_pypsa,
    **dict.fromkeys((".zip", ".xml", *powsybl.WHOLE_NETWORKS), powsybl.read_powsybl),
}


def load_grid(
    case: str | os.PathLike[str] | Mapping[str, Any] | Grid,
    *,
    coordinates: str | os.PathLike[str] | None = None,
) -> Grid:
    """Read a grid, with a note on whatever was left out or assumed.

    Args:
        case: A bundled name such as `ieee118`; the path of a grid's file or folder; a name from
            `pandapower.networks`; a network of pandapower, PyPSA or pypowsybl; or a PYPOWER dict.
        coordinates: A table of `bus` with `latitude` and `longitude`, or with `x` and `y`;
            and perhaps with its `substation`.

    Returns:
        The `Grid`.

    Example:
        >>> gc.load_grid("ieee118")
        <Grid ieee118: 118 buses, 186 branches, 54 units, 4,242 MW of demand>
    """
    if coordinates is not None:
        return with_coordinates(load_grid(case), read_coordinates(user_path(coordinates)))
    if isinstance(case, Grid):
        return case
    grid = read_grid(case)
    for text in grid.notes:
        note(f"{grid.name}: {text}")
    return grid


def cases() -> dict[str, dict[str, Any]]:
    """The bundled grids.

    Returns:
        By name: the numbers of `buses`, `branches` and generators (`units`), the `demand_mw` and a
        `description`.

    Example:
        >>> gc.cases()["rts79"]["buses"]
        24
    """
    return {
        grid.name: {
            "buses": grid.n_buses,
            "branches": grid.n_branches,
            "units": grid.n_units,
            "demand_mw": float(grid.demand_mw.sum()),
            "description": BUNDLED[grid.name],
        }
        for grid in map(load_grid, BUNDLED)
    }


def read_grid(case: str | os.PathLike[str] | Mapping[str, Any]) -> Grid:
    """`load_grid` without the warnings; they are in the grid's `notes`."""
    for package in (pypsa, powsybl):
        if package.is_network(case):
            return package.grid_from_network(case)  # type: ignore[no-any-return]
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
        return _bundled(name.lower())
    if (path / "run.json").is_file():
        raise InputError(f"{path} is a run; give the name or the file of its grid")
    if path.suffix.lower() == ".pwb":
        refuse_pwb(path)
    if path.suffix.lower() == ".epc":
        raise InputError(
            f"{path.name}: PSLF's format is not read; open it in PSLF or PowerWorld, and save it "
            "as PSS/E .raw or as .aux"
        )
    if (path / "buses.csv").is_file():
        return pypsa.read_pypsa(path)
    if path.is_dir() and name and _holds_cgmes(path):
        return powsybl.read_powsybl(path)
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


def _holds_cgmes(folder: Path) -> bool:
    files = chain(folder.glob("*"), folder.glob("*/*"))
    return any(file.suffix.lower() in (".xml", ".zip") for file in files)


@cache
def _bundled(name: str) -> Grid:
    """A MATPOWER file; or the arrays of a `Grid`, where it has more than that format holds."""
    path = _cases_folder() / f"{name}.m"
    if path.exists():
        return replace(read_matpower(path), name=name)
    with np.load(path.with_suffix(".npz"), allow_pickle=False) as arrays:
        return Grid(name=name, base_mva=100.0, **arrays)


def _cases_folder() -> Path:
    """Inside the package when installed; beside it in a clone."""
    package = Path(__file__).parents[2]
    return package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
