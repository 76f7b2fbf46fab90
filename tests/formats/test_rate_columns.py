"""Rates under other headings and in other units, and columns that disagree."""

import pytest
from helpers import saved, tables

import gridcascade as gc
from gridcascade.models.on_grid import on_grid

GRID = gc.load_grid(
    tables([0, 60, 40], [(1, 50, 80)] * 2, [(1, 2, 0.1, 99), (1, 2, 0.1, 99), (2, 3, 0.1, 99)])
)


def failures(folder, text):
    return on_grid(GRID, gc.Timed(rates=saved(folder, text))).failures


@pytest.mark.parametrize(
    ("headings", "cells", "told"),
    [
        ("FOR,MTTF,MTTR", "0.04,960,40", None),
        ("FOR,FO Duration (days)", "0.04,3", None),
        ("failure rate (1/h),MTTR (h)", f"{1 / 960},40", None),
        ("Outage rate [occ/yr],Repair time (weeks)", f"{8760 / 4032},1", None),
        ("failures per month,MTTR in minutes", f"{730 / 960},2400", None),
        ("MTTF (days),MTTR", "40,40", None),
        ("FOR (%),MTTR", "4%,40", None),
        ("FOR", "0.04", "FOR comes without MTTR"),
        ("FOR,MTTF,MTTR", "0.04,960,0", "row 2: FOR is above 0, so the 0 beside it"),
        ("FOR,MTTF,MTTR", "0.04,0,40", "row 2: FOR is above 0, so the 0 beside it"),
        ("FOR,MTTF,MTTR", "0.08,960,40", "row 2: FOR disagrees"),
        ("per_year,MTTF,MTTR", "9.125,500,40", "row 2: MTTF disagrees"),
        ("Outage Rate,MTTR", "0.5,730", "read as failures a year"),
    ],
)
def test_a_unit_is_out_four_percent_of_the_time(tmp_path, recwarn, headings, cells, told):
    found = failures(tmp_path, f"generator,{headings}\n1,{cells}\n")
    assert found.unavailability == pytest.approx([0.04])
    notes = [str(note.message) for note in recwarn if note.category is gc.Note]
    assert [told in note for note in notes] == [True] if told else not notes


@pytest.mark.parametrize(
    ("headings", "units", "cells"),
    [
        ("per_year,repair_h", ",1/yr,h", "9.125,40"),
        ("Failure rate,MTTR", "-,[1/h],[min]", f"{1 / 960},2400"),
        ("MTTF,MTTR", ",(days),(hours)", "40,40"),
        ("FOR,MTTR", ",%,days", "4,3"),
        ("FOR,MTTR", ",p.u.,", "0.04,40"),
    ],
)
def test_a_row_of_units_counts_as_part_of_the_headings(tmp_path, headings, units, cells):
    found = failures(tmp_path, f"generator,{headings}\n{units}\n1,{cells}\n")
    assert found.unavailability == pytest.approx([0.04])


@pytest.mark.parametrize("units", [",1/yr,fortnights", ",1/yr,days", ",h,h", ",%,h"])
def test_a_unit_that_is_unknown_or_contradicts_its_heading_is_refused(tmp_path, units):
    with pytest.raises(gc.InputError, match="row 2"):
        failures(tmp_path, f"generator,per_year,repair_h\n{units}\n1,9.125,40\n")


def test_a_percent_sign_counts_for_its_own_cell(tmp_path):
    with pytest.warns(gc.Note, match="row 3"):
        found = failures(tmp_path, "generator,FOR (%),MTTR\n1,4%,50\n2,0.5,50\n")
    assert found.unavailability == pytest.approx([0.04, 0.005])
    with pytest.warns(gc.Note, match="row 3: other rows have a % sign"):
        failures(tmp_path, "generator,FOR,MTTR\n1,4%,50\n2,0.5,50\n")


def test_a_tower_does_not_count_as_a_further_circuit(tmp_path):
    rows = ",2,3,1,9\n,1,2,1,9\n,2,1,1,9\nT,2,3,2,9\nT,1,2,2,9\nT,1,2,2,9\n"
    found = failures(tmp_path, f"name,from bus,to bus,per_year,repair_h\n{rows}")
    assert [event.branches for event in found.events] == [(2,), (0,), (1,), (0, 1, 2)]
