"""A further part of a report: a table between what was found and what to do."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gridcascade.runs.storage.files import write_whole

_FOLDER = "sections"


@dataclass(frozen=True, kw_only=True)
class Section:
    name: str
    """A later section of the same name takes its place."""
    title: str
    summary: list[str]
    headings: list[str]
    rows: list[list[str]]
    advice: list[str]
    notes: list[str] = field(default_factory=list)
    curve: list[tuple[float, float]] = field(default_factory=list)
    """The risk against what is spent, if it has that."""
    sites: dict[str, Any] = field(default_factory=dict)
    """For the map: by project, pairs of buses as indices."""
    ac_sites: dict[str, Any] = field(default_factory=dict)
    """For the map: by contingency that only AC finds harmful, pairs of bus numbers."""

    def store(self, run_folder: Path) -> None:
        (run_folder / _FOLDER).mkdir(exist_ok=True)
        write_whole(run_folder / _FOLDER / f"{self.name}.json", json.dumps(asdict(self)).encode())


def stored_sections(run_folder: Path | None) -> list[Section]:
    files = sorted((run_folder / _FOLDER).glob("*.json"), reverse=True) if run_folder else []
    return [Section(**json.loads(file.read_bytes())) for file in files]
