"""Logs as operators, agencies and simulators write them."""

import pandas as pd
import pytest
from helpers import saved, small_grid

import gridcascade as gc

SNAPSHOTS = """Seen,PTID,Equipment Name,Out
2024-03-14 10:02,11,A-B,2024-03-14 10:00
2024-03-14 10:07,11,A-B,2024-03-14 10:00
2024-03-14 10:07,12,C-D,2024-03-14 10:07
2024-03-14 10:12,12,C-D,2024-03-14 10:07
2024-03-14 10:17,12,C-D,2024-03-14 10:07
2024-03-14 15:02,13,E-F,2024-03-14 15:00
2024-03-20 09:02,11,A-B,2024-03-20 09:00
"""


DISTURBANCES = """Summary of the year,,,
Date,Time,Kind,Demand Loss (MW)
January,,,
01/16/2020,7:50 PM,Storm,120
01/16/2020,8:10 PM,Storm,Unknown
February 2020,,,
02/03/2020,6:00 a.m.,Fault,40
02/05/2020,6:00 a.m.,Fault,10
02/05/2020,6:05 a.m.,Drill,10
02/07/2020,6:00 a.m.,Fault,
"""


def estimate(cli, path, *flags):
    result = cli("estimate", path, *flags, "--json")
    return result.json["points"][0], result.err


@pytest.mark.parametrize("flags", [[], ["--branch-column=Equipment Name"]])
def test_one_branch_at_one_instant_is_one_outage(tmp_path, cli, flags):
    point, told = estimate(cli, saved(tmp_path, SNAPSHOTS), "--time-column=Out", *flags)
    assert point["lambda_lines"]["value"] == 0.25 and "3 rows repeat" in told


def test_rows_that_may_be_snapshots_name_the_column_that_would_tell(tmp_path, cli):
    path = saved(tmp_path, SNAPSHOTS.replace("PTID", "Code"))
    assert "--branch-column, such as Equipment Name" in estimate(cli, path, "--time-column=Out")[1]


def test_an_id_that_lists_a_line_with_its_taps_counts_for_the_line():
    rows = [(0, 1, "Fir section of Elm"), (0, 1, "Elm"), (5, 2, "Ash tap to Oak"), (5, 2, "Oak")]
    rows += [(900, 3, "Elm"), (905, 4, "Oak"), (905, 4, "Yew tap to Oak")]
    log = pd.DataFrame(rows, columns=["time_min", "id", "branch"])
    with pytest.warns(gc.Note, match="3 ids, such as '1', name different branches"):
        graph = gc.estimators.interaction_graph(log, time_column="time_min", id_column="id")
    assert list(graph.edges(data="probability")) == [("Elm", "Oak", 1.0)]


@pytest.mark.parametrize("heading", ["Demand Loss (MW)", "shed_mw"])
def test_headings_are_skipped_and_an_unknown_loss_is_not_zero(tmp_path, cli, heading):
    path = saved(tmp_path, DISTURBANCES.replace("Demand Loss (MW)", heading))
    point, told = estimate(cli, path, "--time-column=Date+Time")
    assert (point["cascades"], point["lambda_lines"]["value"]) == (4, pytest.approx(2 / 6))
    assert (point["theta"]["value"], point["lambda_shed"]["value"]) == pytest.approx((25, 10 / 60))
    assert "2 heading rows" in told and "missing in 2 rows" in told


def test_a_row_that_lacks_only_its_time_is_no_heading(tmp_path, cli):
    path = saved(tmp_path, DISTURBANCES.replace("February 2020", "02/01/2020"))
    assert "row 6" in cli("estimate", path, "--time-column=Date+Time").err


def test_where_leaves_rows_out(tmp_path, cli):
    flags = ["--time-column=Date+Time", "--where=Kind!=drill", "--where=Kind != Storm"]
    flags.append("--date-order=month-first")
    point, _ = estimate(cli, saved(tmp_path, DISTURBANCES), *flags)
    assert (point["cascades"], point["lambda_lines"]["value"]) == (3, 0)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time_s", [0, 90, 0, 0, 120]),
        ("Time (s)", [50000, 50090, 50000, 50000, 50120]),
        ("t", [0.5, 90.5, 0, 0, 120]),
        ("time_ms", [0, 90_000, 0, 0, 120_000]),
        ("minutes", [0, 1.5, 0, 0, 9000]),
    ],
)
def test_a_simulators_clock_starts_again_with_each_cascade(tmp_path, cli, heading, times):
    rows = zip([1, 1, 2, 3, 3], times, [4, 7, 4, 4, 9], strict=True)
    text = f"cascade,{heading},branch\n" + "".join(f"{c},{t},{b}\n" for c, t, b in rows)
    point, _ = estimate(cli, saved(tmp_path, text), f"--time-column={heading}")
    assert (point["cascades"], point["lambda_lines"]["value"]) == (3, pytest.approx(2 / 5))


def test_a_timed_runs_outages_give_its_estimates_by_their_times():
    run = gc.simulate(small_grid(), gc.Timed(), cascades=50, sweep={"loading": [1, 1.1]}, workers=1)
    with pytest.warns(gc.Note, match="not used, since times set the stages: stage"):
        by_time = gc.estimate(run.outages, time_column="time_s", stage_gap_s=0)
    for ours, theirs in zip(by_time.points, gc.estimate(run).points, strict=True):
        assert ours.lambda_lines.value == pytest.approx(theirs.lambda_lines.value)
