"""The statistics by which a model is validated against a log."""

import numpy as np
import pandas as pd
import pytest
from helpers import saved, shared, small_grid, tables

import gridcascade as gc
from gridcascade.stats.validation import Sample

CHAIN = gc.load_grid(
    tables([0] + [1] * 11, [(1, 11, 20)], [(n, n + 1, 0.1, 50) for n in range(1, 12)])
)
"""Twelve buses in a row; branch n joins buses n and n + 1."""
ROWS = [(0, 0, 1), (0, 1, 2), (0, 1, 11), (0, 2, 2), (1, 0, 5), (1, 1, 8), (2, 0, 3)]
LOG = pd.DataFrame(ROWS, columns=["cascade", "stage", "branch"])
BY_ENDS = LOG.assign(from_bus=LOG.branch + 1, to_bus=LOG.branch).drop(columns="branch")


@pytest.mark.parametrize(
    "log", [LOG, LOG.assign(branch=CHAIN.branch_name[LOG.branch - 1]), BY_ENDS.assign(circuit=1)]
)
def test_hops_by_hand_leave_out_a_line_paired_with_itself(log):
    (point,) = gc.estimate(log, grid=CHAIN).points
    assert point.hops.shares.hops.tolist() == [1, 3, 9, 10]
    assert point.mean_hops.value == (1 + 10 + 9 + 3) / 4


def test_without_a_grid_hops_follow_the_logs_own_lines():
    rows = [(0, 0, "Ash", "Elm"), (0, 1, "Fir", "Oak"), (1, 0, "ELM", "Fir"), (1, 1, "Oak", "Fir")]
    rows += [(2, 0, "Ash", "Elm"), (2, 1, "Box", "Yew")]
    log = pd.DataFrame(rows, columns=["cascade", "stage", "From Substation", "To Substation"])
    with pytest.warns(gc.Note, match="along the lines that the log names"):
        assert gc.estimate(log).points[0].mean_hops.value == (2 + 1) / 2
    assert gc.estimate(LOG).points[0].mean_hops is None


def test_lines_that_the_grid_lacks_are_named():
    with pytest.warns(gc.Note, match="leave out 1 outage of lines that .* lacks: '99'"):
        found = gc.estimate(LOG.replace({"branch": {11: 99}}), grid=CHAIN)
    assert found.points[0].mean_hops.value == (1 + 3) / 2
    with pytest.raises(gc.InputError, match="has none of the log's lines"):
        gc.estimate(LOG.assign(branch=LOG.branch + 100), grid=CHAIN)


RECLOSURES = """time,Name,circuit,shed_mw
2020-01-01 10:00,Ash-Elm,1,0
2020-01-01 10:05,ASH-ELM,1,30
2020-01-01 10:10,Elm-Fir,1,0
2020-02-01 10:00,Ash-Elm,1,10
2020-03-01 10:00,Elm-Fir,1,0
"""


def test_repeats_are_counted_in_a_note_or_dropped_with_their_shed_kept(tmp_path, cli):
    words = ["estimate", saved(tmp_path, RECLOSURES), "--time-column=time", "--json"]
    kept, dropped = cli(*words), cli(*words, "--drop-repeats")
    assert "1 of 5 outages are repeats" in kept.err and "--drop-repeats" in kept.err
    before, after = kept.json["points"][0], dropped.json["points"][0]
    assert (before["lambda_lines"]["value"], after["lambda_lines"]["value"]) == (2 / 5, 1 / 4)
    assert before["theta"] == after["theta"]
    words[0] = "interactions"
    edges = cli(*words, "--branch-column=Name", "--drop-repeats").json["edges"]
    assert [(edge["branch"], edge["then"]) for edge in edges] == [("Ash-Elm", "Elm-Fir")]


def test_repeats_cannot_be_dropped_from_a_log_that_names_no_lines(tmp_path):
    log = saved(tmp_path, RECLOSURES.replace("Name", "Remark"))
    with pytest.raises(gc.InputError, match="which column has it"):
        gc.estimate(log, time_column="time", drop_repeats=True)


def test_the_figures_of_bonnevilles_log_of_1999():
    log = shared("bpa_1999_transmission_lines.csv")
    reading = {"time_column": "Out Datetime", "where": ["OutageType=Auto", "LineType=L"]}
    with pytest.warns(gc.Note, match="104 of 906 outages are repeats"):
        (point,) = gc.estimate(log, branch_column="Name", **reading).points
    figures = [point.lambda_lines, *point.lambda_by_generation[:4], point.zipf_exponent]
    assert [round(e.value, 2) for e in figures] == [0.30, 0.18, 0.41, 0.50, 0.57, 2.53]
    assert [round(point.line_shares[n].value, 3) for n in (2, 5, 10)] == [0.256, 0.041, 0.011]
    (point,) = gc.estimate(log, drop_repeats=True, **reading).points
    figures = [point.lambda_lines, point.zipf_exponent]
    assert point.cascades == 543 and [round(e.value, 2) for e in figures] == [0.22, 2.75]


def test_a_run_beside_a_log_says_what_differs_also_on_its_page(tmp_path, cli):
    keys = {"cascades": 600, "workers": 1}
    gc.simulate(small_grid(), gc.HiddenFailure(p=0.3), **keys, out=tmp_path / "run")

    def compared(p, *flags):
        outages = gc.simulate(small_grid(), gc.HiddenFailure(p=p), seed=1, **keys).outages
        log = saved(tmp_path, outages[["cascade", "stage", "name"]].to_csv(index=False))
        flags = ["--against", log, "--branch-column=name", "--json", *flags]
        return {
            r["statistic"]: r for r in cli("estimate", tmp_path / "run", *flags).json["validation"]
        }

    alike, unlike = compared(0.3), compared(0.02, "--report")
    assert {"zipf_exponent", "lambda_generation_1", "mean_hops"} <= alike.keys()
    assert not any(row["differs"] for row in alike.values())
    assert unlike["zipf_exponent"]["differs"] and unlike["lambda_generation_0"]["differs"]
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "Beside the log log.csv" in page and "The model does not reproduce" in page
    exponent = alike["zipf_exponent"]["simulated"]["value"]
    assert f"Zipf exponent of lines per cascade</td><td>{exponent:.2f}" in page


def test_sizes_alone_are_weighted_totals_of_cascades_and_idle_flags_are_named():
    run = gc.simulate(
        small_grid(), gc.OPA(gamma=1.3, pilot_stages=50), cascades=300, importance=True, workers=1
    )
    large = run.cascades.query("shed_mw >= 5")
    exponent = 1 / np.average(np.log(large.shed_mw / 5), weights=large.weight)
    for source in (run, run.cascades, run.stages.merge(run.cascades[["cascade", "weight"]])):
        found = gc.estimate(source, sizes_from=5).sizes
        assert found.exceedance_exponent.value == pytest.approx(exponent)
    with pytest.warns(gc.Note, match="no effect: max_stages=?, id_column"):
        gc.estimate(run.cascades, sizes_from=5, max_stages=3, id_column="event")


def test_an_assessments_rounds_are_resampled_whole_unless_they_are_few():
    """Half of the cascades are hits, and all those of one round are alike."""
    cascade = np.arange(1600)

    def width(round_size):
        sample = Sample(cascade, np.ones(1600), round_size)
        found = sample.share(cascade // 16 % 2 == 0, cascade >= 0)
        return found.high - found.low

    assert width(16) == pytest.approx(2 * 1.96 * 0.5 / 100**0.5, rel=0.15)
    assert width(1600) == width(1) > 0.03


@pytest.mark.verification
@pytest.mark.parametrize("importance", [False, True])
def test_the_intervals_of_the_validation_statistics_cover(importance):
    def statistics(**keys):
        model = gc.OPA(k=1, p1=0.4, pilot_stages=50, also=[gc.HiddenFailure(p=0.05)])
        run = gc.simulate(small_grid(), model, workers=1, **keys)
        columns = ["point", "cascade", "stage", "branch"]
        return run.outages[columns].merge(run.cascades[["cascade", "weight"]])

    def figures(log):
        (point,) = gc.estimate(log, grid=small_grid()).points
        return [point.zipf_exponent, point.mean_hops, *point.lambda_by_generation[:2]]

    truth = figures(statistics(cascades=100_000))
    sample = statistics(cascades=100 * 400, seed=1, importance=importance)
    held = [
        [
            found.low <= true.value <= found.high
            for found, true in zip(figures(log), truth, strict=True)
        ]
        for _, log in sample.groupby(sample.cascade // 400)
    ]
    assert np.mean(held, axis=0).min() >= 0.88 and np.mean(held) < 0.99
