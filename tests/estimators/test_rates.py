"""Rates from a log, and a run beside a log."""

from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import radial_grid, saved, shared, small_grid

import gridcascade as gc
from gridcascade.models.on_grid import on_grid

GRID = gc.load_grid("rts-gmlc")


def simulated_log(seed, years=8):
    """Each branch fails and is repaired in turn, at the grid's own rates times a random factor."""
    random = np.random.default_rng(seed)
    per_year = GRID.branch_per_year * random.gamma(3, 1 / 3, GRID.n_branches)
    rows = []
    for branch, (rate, repair_h) in enumerate(zip(per_year, GRID.branch_repair_h, strict=True)):
        hour = random.exponential(8760 / rate)
        while hour < 8760 * years:
            rows.append((hour, GRID.branch_name[branch], random.exponential(repair_h)))
            hour += rows[-1][2] + random.exponential(8760 / rate)
    log = pd.DataFrame(rows, columns=["Out Time", "Line", "Duration (h)"])
    log["Out Time"] = pd.Timestamp("2010-01-01") + pd.to_timedelta(log["Out Time"], "h").dt.round(
        "s"
    )
    return log, per_year


def test_known_rates_come_back_with_intervals_that_cover():
    held, repairs_held, errors, raw_errors = [], [], [], []
    for seed in range(6):
        log, true = simulated_log(seed)
        found = gc.estimators.outage_rates(log, GRID, years=8)
        assert (found.logged == 0).any() and found.per_year.min() > 0
        held += list((found.per_year_low <= true) & (true <= found.per_year_high))
        true_h = GRID.branch_repair_h
        repairs_held += list((found.repair_h_low <= true_h) & (true_h <= found.repair_h_high))
        errors += list(found.per_year - true)
        raw_errors += list(found.logged / 8 - true)
    assert 0.92 < np.mean(held) < 0.99 and np.mean(repairs_held) > 0.92
    assert abs(np.mean(errors)) < 0.02 and np.std(errors) < 0.9 * np.std(raw_errors)


def test_without_a_grid_it_allows_for_the_lines_that_the_log_lacks():
    errors, raw_errors = [], []
    for seed in range(8):
        log, true = simulated_log(seed, years=4)
        found = gc.estimators.outage_rates(log, years=4)
        true = true[GRID.branch_indices(found.element)]
        errors += list(found.per_year - true)
        raw_errors += list(found.logged / 4 - true)
    assert abs(np.mean(errors)) < 0.03 and np.mean(raw_errors) > 0.08


def test_a_duration_may_be_written_as_on_a_clock(tmp_path):
    log, _ = simulated_log(1, years=2)
    minutes = np.ceil(60 * log.pop("Duration (h)")).astype(int)
    expected = gc.estimators.outage_rates(log.assign(Hours=minutes / 60), GRID)
    clock = [f"{m // 60}:{m % 60:02}" for m in minutes]
    for heading, cells in {
        "Duration (hh:mm)": clock,
        "Duration (h:mm:ss)": [f"{text}:00" for text in clock],
        "Hours": pd.to_timedelta(minutes, "min"),
    }.items():
        found = gc.estimators.outage_rates(log.assign(**{heading: cells}), GRID)
        np.testing.assert_allclose(found.repair_h, expected.repair_h)

    book = openpyxl.Workbook()
    book.active.append(["Out Time", "Line", "Duration (hh:mm)"])
    for time, line, length in zip(log["Out Time"], log.Line, minutes, strict=True):
        book.active.append([time, line, timedelta(minutes=length)])
    book.save(tmp_path / "log.xlsx")
    found = gc.estimators.outage_rates(tmp_path / "log.xlsx", GRID)
    np.testing.assert_allclose(found.repair_h, expected.repair_h)

    for heading in "Duration (min)", "Duration (mm:ss)":
        with pytest.raises(gc.InputError, match=clock[0]):
            gc.estimators.outage_rates(log.assign(**{heading: clock}), GRID)


def test_the_commands_table_is_one_that_rates_takes_whatever_the_logs_units(tmp_path, cli):
    log, _ = simulated_log(1, years=2)
    expected = gc.estimators.outage_rates(log, GRID)
    hours = log.pop("Duration (h)")
    ends = (log["Out Time"] + pd.to_timedelta(hours, "h")).dt.round("s")
    for name, column in {"Duration (minutes)": 60 * hours, "In Time": ends}.items():
        file, out = (
            saved(tmp_path, log.assign(**{name: column}).to_csv(index=False)),
            tmp_path / f"{name[:2]}.csv",
        )
        assert cli("rates", file, "--case=rts-gmlc", "--out", out).code == 0
        entries = on_grid(GRID, gc.Planning(rates=out)).failures.modes
        np.testing.assert_allclose(
            [e[1:3] for e in entries], expected[["per_year", "repair_h"]], 2e-3
        )
    assert "exists" in cli("rates", file, "--out", out).err
    assert "row 2" in cli("rates", file, "--case=rts79", "--out", tmp_path / "x.csv").err


def test_a_run_stands_beside_a_log(tmp_path, cli):
    run = gc.simulate(
        small_grid(), gc.OPA(k=1, p1=0.5), cascades=500, workers=1, out=tmp_path / "r"
    )
    log = saved(tmp_path, "cascade,stage,lines_out\n1,0,1\n1,1,2\n2,0,1\n3,0,1\n4,0,1\n")
    rows = cli("estimate", tmp_path / "r", "--against", log, "--json").json["against"]
    values = {
        row["measure"]: [row[side]["value"] for side in ("simulated", "observed")] for row in rows
    }
    assert values["λ of lines"] == pytest.approx(
        [gc.estimate(run).points[0].lambda_lines.value, 1 / 3]
    )
    assert values["share with 3 or more lines out"] == pytest.approx(
        [(run.cascades.lines_out >= 3).mean(), 0.25]
    )


def test_a_row_of_units_and_rows_without_a_time_are_left_out(tmp_path):
    text = (
        "OBS,DATE,TIME,DEMAND.LOSS.MW\nUnits,Day,Hour:Minute,Megawatt\n1,2021-01-15,17:00,300\n"
        "2,2021-01-15,17:20,100\n3,2021-03-07,06:38,NA\n4,2021-05-03,23:05,500\n5,NA,NA,7\n"
    )
    with pytest.warns(gc.Note, match="1 row without a time left out: 7"):
        (point,) = gc.estimate(saved(tmp_path, text), time_column="DATE+TIME").points
    assert (point.cascades, point.lambda_lines.value) == (3, 0.25)


def test_the_sizes_alone_of_the_us_record(cli):
    found = cli("estimate", shared("us_outages_2000_2016.xlsx"), "--sizes-from=300", "--json").json
    assert found["events"] == 294
    assert found["exceedance_exponent"]["value"] == pytest.approx(1.27, abs=0.005)


def test_a_log_may_name_its_lines_by_their_ends_and_circuit(tmp_path):
    rows = ["2020-01-05 10:00,2,3,1,5", "2020-06-05 10:00,3,2,1,6", "2021-03-05 10:00,1,2,2,7"]
    log = saved(tmp_path, "\n".join(["time,from bus,to bus,circuit,duration_h", *rows]))
    found = gc.estimators.outage_rates(log, radial_grid(), years=2)
    assert found.logged.tolist() == [0, 1, 2] and found.repair_h_high.max() <= 8760


def rates_of(tmp_path, header, rows, **options):
    log = saved(tmp_path, "\n".join([header, *rows]))
    return gc.estimators.outage_rates(log, **{"years": 1} | options).set_index("element")


ONE_YEAR = [f"2019-{day} 14:07,B,1" for day in ("01-01", "04-15", "08-15", "12-31")]


@pytest.mark.parametrize("hours", ["5477", "30000", "still out", ""])
def test_an_outage_carried_over_from_an_earlier_year_is_no_failure_of_this_one(tmp_path, hours):
    header, rows = "time,branch,duration_h", [f"2018-07-31 05:29,B,{hours}", *ONE_YEAR]
    with pytest.warns(gc.Note, match="leave out 1 outage carried over"):
        found = rates_of(tmp_path, header, rows)
    pd.testing.assert_frame_equal(found, rates_of(tmp_path, header, ONE_YEAR))
    with pytest.warns(gc.Note, match="carried over from an earlier period, give years"):
        rates_of(tmp_path, header, rows, years=None)


def test_an_outage_that_ended_before_the_period_still_refutes_it(tmp_path):
    with pytest.raises(gc.InputError, match=r"spans 1\.42 years"):
        rates_of(tmp_path, "time,branch,duration_h", ["2018-07-31 05:29,A,5", *ONE_YEAR])


@pytest.mark.parametrize(
    ("heading", "ended", "open_end"),
    [
        ("Duration (minutes)", "120", "still out"),
        ("Duration (minutes)", "120", "Ongoing"),
        ("In Time", "2019-01-15 09:00", "Still Out"),
        ("In Time", "2019-01-15 09:00", "TBD"),
        ("In Time", "2019-01-15 09:00", "9999-12-31 23:59"),
        ("In Time", "2019-01-15 09:00", "12/31/2099 00:00"),
    ],
)
def test_an_outage_that_has_not_ended_counts_without_a_repair(tmp_path, heading, ended, open_end):
    header, first = f"Out Time,Line,{heading}", f"2019-01-15 07:00,A,{ended}"
    with pytest.warns(gc.Note, match="repair time of 1 outage is not known"):
        found = rates_of(tmp_path, header, [first, f"2019-12-27 16:20,A,{open_end}"])
    assert found.logged["A"] == 2
    assert found.repair_h["A"] == rates_of(tmp_path, header, [first]).repair_h["A"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("heading", "final"), [("Version", 1), ("Remark", 2)])
def test_a_revised_outage_counts_as_its_last_version(tmp_path, order, heading, final):
    """The third version shortens the outage again. Without numbers, the latest end counts."""
    ends = ["14 10:00", "17 12:00", "18 12:00"]

    def row(month, end, version):
        return f"2021-{month}-14 08:00,2021-{month}-{ends[end]},m{month},L1,{version}"

    header, months = f"StartTS,EndTS,MRID,Line,{heading}", ("01", "04", "07", "10")
    rows = [row(month, end, 1 + place) for month in months for place, end in enumerate((0, 2, 1))]
    expected = rates_of(tmp_path, header, [row(month, final, 1) for month in months])
    for id_column in (None, "MRID"):
        with pytest.warns(gc.Note, match="8 rows repeat .* their ends differ"):
            found = rates_of(tmp_path, header, rows[::order], id_column=id_column)
        pd.testing.assert_frame_equal(found, expected)
