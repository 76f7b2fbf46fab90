"""Downloads that come as one file for each region, all under the same headings."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from gridcascade.errors import note
from gridcascade.formats.profiles.calendar import Calendar
from gridcascade.formats.profiles.headings import ZONE_HEADING, demand_among
from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.sheet import Sheet, cell_text, key

_DATE_IN_NAME = re.compile(r"[-_ ]?(19|20)\d\d([-_]?\d\d){0,2}(?!\d)")


def with_regions(tables: list[tuple[Sheet, Calendar]]) -> list[tuple[Sheet, int | None]]:
    """Each sheet, and the column that names its region if it is one of several regions' files.

    Such files have the same headings, and some begin at the same time. A column with one label in
    each file names the region, or else the file's own name does.
    """
    found: list[tuple[Sheet, int | None]] = [(sheet, None) for sheet, _ in tables]
    alike: dict[tuple[str, ...], list[int]] = {}
    for index, (sheet, calendar) in enumerate(tables):
        if calendar.readings:
            alike.setdefault(tuple(map(key, sheet.headings)), []).append(index)
    for members in alike.values():
        starts = {min(map(np.min, tables[index][1].readings.values())) for index in members}
        if len(starts) < len(members):
            sheets = [tables[index][0] for index in members]
            labelled = _labelled(sheets, tables[members[0]][1].columns)
            for index, each in zip(members, labelled, strict=True):
                found[index] = each
    return found


def _labelled(sheets: list[Sheet], of_time: set[int]) -> list[tuple[Sheet, int | None]]:
    headings = sheets[0].headings
    columns = [column for column in range(len(headings)) if column not in of_time]
    columns.sort(key=lambda column: not ZONE_HEADING.search(key(headings[column])))
    for column in columns:
        labels = [set(Coded.of(sheet.columns[column]).each(cell_text).words) for sheet in sheets]
        words = set[str]().union(*labels)
        is_label = ZONE_HEADING.search(key(headings[column])) or not any(
            np.isfinite(sheets[0].number(word)) for word in words
        )
        if is_label and max(map(len, labels)) == 1 < len(words) and "" not in words:
            return [(sheet, column) for sheet in sheets]
    names = [_DATE_IN_NAME.sub("", PurePath(sheet.source).stem).strip("-_ ") for sheet in sheets]
    has_zones = any(ZONE_HEADING.search(key(headings[column])) for column in columns)
    if has_zones or len(set(names) - {""}) < 2 or demand_among(headings) is None or _same(sheets):
        return [(sheet, None) for sheet in sheets]
    note("the profile's files cover the same hours, so each is taken as the region that it names")
    return [
        (_with_label(sheet, name), len(headings)) for sheet, name in zip(sheets, names, strict=True)
    ]


def _same(sheets: list[Sheet]) -> bool:
    """Whether two files are copies, as when one was downloaded twice."""
    contents = {
        tuple(tuple(map(cell_text, column)) for column in sheet.columns) for sheet in sheets
    }
    return len(contents) < len(sheets)


def _with_label(sheet: Sheet, name: str) -> Sheet:
    label = Coded(np.zeros(len(sheet.rows), np.int32), [name])
    return replace(sheet, headings=[*sheet.headings, "zone"], columns=[*sheet.columns, label])
