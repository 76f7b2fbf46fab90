"""Rates under other headings and in other units, and columns that disagree."""

import pandas as pd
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


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("per_100_km", 2),
        ("per 100 km year", 2),
        ("per year per 100 km", 2),
        ("per100km", 2),
        ("per_100_miles", 3.218688),
        ("Outages per 100 circuit-miles per year", 3.218688),
        ("failures/mile-year", 0.03218688),
        ("PerMile", 0.03218688),
        ("failure rate (1/km/yr)", 0.02),
        ("λ (1/100km/a)", 2),
        ("per 1,000 km", 20),
        ("faults per km per month", 0.02 / 12),
    ],
)
def test_a_rate_by_length_in_any_unit(heading, value):
    table = pd.DataFrame({"kind": ["line"], "per_year": 0.1, heading: value, "repair_h": 20})
    (row,) = gc.Planning(rates=table).rates
    assert (row.per_year, row.per_100_km) == pytest.approx((0.1, 2))


def test_a_length_or_a_cost_is_no_rate_by_length_and_two_rates_are_refused():
    table = pd.DataFrame({"kind": ["line"], "per_year": 0.1, "repair_h": 20})
    with pytest.warns(gc.Note, match="not used: km, cost per km"):
        (row,) = gc.Planning(rates=table.assign(**{"km": 9, "cost per km": 5})).rates
    assert row.per_100_km == 0
    with pytest.raises(gc.InputError, match="both rates by length"):
        gc.Planning(rates=table.assign(per_km=1, per_mile=2))
