"""CGMES, XIIDM and UCTE files are checked here, and then handed to pypowsybl."""

import io
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn
from xml.etree.ElementTree import ParseError
from xml.parsers import expat

from gridcascade.errors import InputError
from gridcascade.formats.archives import MAX_UNPACKED_BYTES, is_litter, unpacked
from gridcascade.formats.grids.extras import library
from gridcascade.network.grid import Grid

WHOLE_NETWORKS = (".xiidm", ".iidm", ".jiidm", ".biidm", ".uct", ".ucte")
_XML = (".xml", ".rdf", ".xiidm", ".iidm")
_BLOCK_BYTES = 1 << 16


def is_network(case: object) -> bool:
    return type(case).__module__.startswith("pypowsybl.")


def read_powsybl(path: Path) -> Grid:
    """Read one file, or a zip or folder of a CGMES model's profiles, which may be zips too."""
    from gridcascade.formats.grids.powsybl.boundary import stand_in

    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    name = path.resolve().name
    listed = sorted(path.rglob("*")) if path.is_dir() else [path]
    listed = [f for f in listed if f == path or not is_litter(f.relative_to(path).as_posix())]
    with unpacked(listed) as files:
        files = [file for file in files if file.suffix.lower() in (*WHOLE_NETWORKS, *_XML)]
        _check(files, name)
        powsybl = library("pypowsybl", "cgmes", name)
        try:
            boundary = None if len(files) == 1 else stand_in(files)
            network = _loaded(powsybl, files, boundary.files if boundary else {})
        except (powsybl.PyPowsyblError, ParseError, ValueError) as error:
            raise InputError(
                f"{name}: pypowsybl cannot read it ({str(error)[:160]}); for CGMES, give one zip "
                "or folder with the EQ, SSH and TP files, and the boundary set if it has one"
            ) from None
    grid = _convert(network, name)
    return replace(grid, notes=(boundary.note, *grid.notes)) if boundary else grid


def grid_from_network(network: Any) -> Grid:
    """Read a copy of a pypowsybl network, since reading runs a load flow on it."""
    powsybl, name = library("pypowsybl", "cgmes", network.id), network.name or network.id
    try:
        copy = powsybl.network.load_from_string("copy.xiidm", network.save_to_string("XIIDM"))
    except powsybl.PyPowsyblError as error:
        raise InputError(
            f"{name}: pypowsybl cannot copy it through XIIDM ({str(error)[:160]}); fill in or "
            "remove any extension that is incomplete"
        ) from None
    return _convert(copy, name)


def _convert(network: Any, source: str) -> Grid:
    from gridcascade.formats.grids.powsybl.network import grid_of

    return grid_of(network, source)


def _check(files: list[Path], source: str) -> None:
    if not files:
        raise InputError(f"{source} holds no grid: no CGMES .xml files, .xiidm, .uct or buses.csv")
    if len(files) > 1 and any(file.suffix.lower() in WHOLE_NETWORKS for file in files):
        raise InputError(f"{source} holds several grids, such as {files[0].name}; give one")
    if len({file.name for file in files}) < len(files):
        raise InputError(f"{source} holds two files of one name; give the folder of one model")
    if (size := sum(file.stat().st_size for file in files)) > MAX_UNPACKED_BYTES:
        raise InputError(f"{source}: {size >> 20:,} MB is over the limit of 1,024; reduce it")
    for file in files:
        if file.suffix.lower() in _XML:
            _check_prologue(file)


def _check_prologue(path: Path) -> None:
    """Only a DOCTYPE can declare entities, and it must come before the first element."""

    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{path.name} has a DOCTYPE, which can pull in other files and which no grid needs; "
            "delete it, or export the grid again"
        )

    elements: list[str] = []
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda name, _: elements.append(name)
    try:
        with path.open("rb") as file:
            while not elements:
                block = file.read(_BLOCK_BYTES)
                parser.Parse(block, not block)
    except InputError:
        raise
    except (expat.ExpatError, OSError, ValueError, LookupError) as error:
        raise InputError(f"{path.name} is not readable XML ({error}); export it again") from None


def _loaded(powsybl: Any, files: list[Path], further: dict[str, str]) -> Any:
    """Load from memory, since pypowsybl would also read the files that lie beside a path."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in files:
            suffix = {".ucte": ".uct", ".rdf": ".xml"}.get(file.suffix.lower(), file.suffix.lower())
            archive.writestr(file.stem + suffix, file.read_bytes())
        for name, text in further.items():
            archive.writestr(name, text)
    return powsybl.network.load_from_binary_buffer(buffer)
