"""pandapower's JSON files, of which nothing but plain tables is built."""

import json
import warnings
from pathlib import Path
from typing import Any

from gridcascade.errors import InputError
from gridcascade.formats.grids.pandapower.net import grid_from_net
from gridcascade.formats.text import read_text
from gridcascade.network.grid import Grid

_FRAME_KEYS = {"orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "column_name"}


def read_json(path: Path) -> Grid:
    """pandapower's loader builds any object that a file names, so only plain tables reach it."""
    import pandapower

    text = read_text(path)
    try:
        document = json.loads(text)
        entries = document.get("_object", document)
        entries = json.loads(entries) if isinstance(entries, str) else entries
        plain = {key: _plain(value) for key, value in entries.items()}
        plain = {key: value for key, value in plain.items() if value is not None}
        if "bus" not in plain:
            raise ValueError("it has no bus table")
        net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        with warnings.catch_warnings(action="ignore"):
            loaded = pandapower.from_json_string(json.dumps(net), convert=True)
    except Exception as error:
        cut = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            f"{path.name}{cut}: not a whole pandapower net ({str(error)[:100]}); "
            "write it again with pandapower.to_json"
        ) from None
    options = entries.get("user_pf_options")
    loaded["user_pf_options"] = dict.fromkeys(options) if isinstance(options, dict) else {}
    return grid_from_net(loaded, path.name)


def _plain(value: Any) -> Any:
    """A scalar, or a table of scalars and lists; None for anything else."""
    if not isinstance(value, dict | list):
        return None if isinstance(value, str) and "_module" in value else value
    if not isinstance(value, dict):
        return None
    if value.get("_module") == "numpy" and isinstance(value.get("_object"), int | float | str):
        return float(value["_object"])
    if value.get("_class") != "DataFrame":
        return None
    table = json.loads(value["_object"])
    table["data"] = [
        [None if isinstance(cell, dict) or _names_an_object(cell) else cell for cell in row]
        for row in table["data"]
    ]
    options = {key: value[key] for key in _FRAME_KEYS & value.keys()}
    if "_module" in json.dumps([options, table]):
        return None
    return options | {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(table),
    }


def _names_an_object(cell: Any) -> bool:
    return "_module" in str(cell) or (isinstance(cell, list) and "{" in str(cell))
