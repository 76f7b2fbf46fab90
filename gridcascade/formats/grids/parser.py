"""The one door to powerio, which parses `.m`, RAW and `.aux` text that the readers have vetted."""

from typing import Any, Literal

from gridcascade.errors import InputError


def parse(text: str, source: str, dialect: Literal["matpower", "psse", "powerworld"]) -> Any:
    """powerio's module for this text: its `value` is the network."""
    import powerio

    try:
        return powerio.parse(text.encode(errors="replace"), format=dialect, name="case")
    except powerio.PowerIOError as error:
        problem = str(error).partition(": ")[2] or str(error)
        raise InputError(f"{source}: {problem}; correct the file or export it again") from None
