"""A PyPSA network as a Grid. The case is its first snapshot, and all of them are its profile."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError
from gridcascade.formats.archives import MAX_UNPACKED_BYTES
from gridcascade.formats.grids.extras import library
from gridcascade.network.grid import Grid


def is_network(case: object) -> bool:
    return any(kind.__module__.startswith("pypsa.") for kind in type(case).__mro__)


def read_pypsa(path: Path) -> Grid:
    """Read a netCDF file, or a folder of CSV files."""
    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    size = sum(file.stat().st_size for file in (path.glob("*.csv") if path.is_dir() else [path]))
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: {size >> 20:,} MB is over the limit of 1,024; keep fewer hours")
    name = path.resolve().name
    pypsa = library("pypsa", "pypsa", name)
    with _guarded(name), pypsa.option_context("general.allow_network_requests", False):
        return _convert(pypsa.Network(path.resolve()), name)


def grid_from_network(network: Any) -> Grid:
    """Read a `pypsa.Network`. This fills in its per-unit values, as `lpf` does."""
    name = str(network.name or "PyPSA network")
    with _guarded(name):
        return _convert(network, name)


@contextmanager
def _guarded(source: str) -> Iterator[None]:
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source}: PyPSA cannot read this network ({type(error).__name__}: "
            f"{str(error)[:100]}); run its consistency_check, and export it again"
        ) from None
    finally:
        logger.setLevel(level)


def _convert(network: Any, source: str) -> Grid:
    from gridcascade.formats.grids.pypsa.components import Network
    from gridcascade.formats.grids.pypsa.network import grid_of

    if getattr(network, "has_scenarios", False):
        raise InputError(f"{source} has scenarios; give one of them, from get_scenario")
    if network.buses.empty:
        raise InputError(f"{source} holds no PyPSA network; export it with export_to_netcdf")
    network.calculate_dependent_values()
    return grid_of(Network(network, source))
