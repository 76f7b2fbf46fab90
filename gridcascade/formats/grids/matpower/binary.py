"""MATPOWER cases saved as `.mat` files."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import COLUMNS
from gridcascade.formats.text import read_bytes
from gridcascade.network.grid import Grid

MAX_UNPACKED_BYTES = 512 << 20
_HEADER_BYTES, _COMPRESSED = 128, 15
_SAVE_AGAIN = "save it again with: save('case.mat', 'mpc', '-v7')"


def read_mat(path: Path) -> Grid:
    from loky import ProcessPoolExecutor

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3") or data[126:128] not in (b"IM", b"MI"):
        raise InputError(f"{path.name}: not a version 7 MAT-file; {_SAVE_AGAIN}")
    try:
        _check_unpacked_size(data, path.name)
        # A damaged file can crash scipy's compiled reader, so it gets a process of its own.
        with ProcessPoolExecutor(1) as pool:
            cases = pool.submit(_cases, data).result()
    except InputError:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:80]
        raise InputError(f"{path.name}: damaged or truncated ({reason}); {_SAVE_AGAIN}") from None
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path.name} holds several cases ({', '.join(cases)}); save one alone")
    if not cases:
        raise InputError(f"{path.name} holds no case with bus, gen and branch; {_SAVE_AGAIN}")
    name = "mpc" if "mpc" in cases else next(iter(cases))
    notes = [f"of several cases in the file, {name} is read"] if len(cases) > 1 else []
    return grid_from_tables(cases[name], path.name, notes=notes)


def _check_unpacked_size(data: bytes, source: str) -> None:
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    position, total = _HEADER_BYTES, 0
    while position < len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(data[position : position + size], tag.size)
            total += tag.unpack(head)[1]
        position += size
    if total > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to {total >> 20:,} MB, over the limit of "
            f"{MAX_UNPACKED_BYTES >> 20} MB; {_SAVE_AGAIN}"
        )


def _cases(data: bytes) -> dict[str, dict[str, Any]]:
    """The structs that are cases, by name. Version 1 keeps its tables as plain variables."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    return {
        name: {key: _plain(item) for key, item in value.items() if not key.startswith("__")}
        for name, value in {**variables, "the tables": variables}.items()
        if isinstance(value, dict) and value.keys() >= COLUMNS.keys()
    }


def _plain(value: Any) -> Any:
    """Numbers and text stay. Of a struct or an object, all that matters is that it is there."""
    return value if isinstance(value, np.ndarray | list | str | int | float) else True
