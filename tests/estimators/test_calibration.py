"""`calibrate` recovers known keys, says what a log cannot tell, and saves what `run` repeats."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import as_matpower, saved, small_grid, small_tables
from scipy import stats

import gridcascade as gc
from gridcascade.estimators.calibration.ranges import KeyRange
from gridcascade.estimators.calibration.search import Search, Trial
from gridcascade.estimators.calibration.targets import Targets, Terms
from gridcascade.estimators.source import open_log
from gridcascade.models.request import Request, read_request
from gridcascade.models.scenario import Scenario
from gridcascade.runs.scenario_file import scenario_text
from gridcascade.stats.propagation import Chains


def log_of(model, cascades=400, seed=1, grid=None):
    run = gc.simulate(grid or small_grid(), model, cascades=cascades, seed=seed, workers=1)
    return run.outages[["cascade", "stage", "branch"]]


def fitted(model, log, ranges, **keys):
    keys = {"cascades": 1000, "workers": 1, "seconds": 1e6} | keys
    return gc.calibrate(small_grid(), model, log, ranges, **keys)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_the_command_recovers_a_key_and_saves_a_scenario_that_repeats_the_fit(tmp_path, cli):
    case = saved(tmp_path, as_matpower(small_tables()), "small.m")
    log = saved(tmp_path, log_of(gc.HiddenFailure(p=0.1, reserve=None)).to_csv(index=False))
    out = tmp_path / "fitted.toml"
    words = ["calibrate", case, "--model=hidden", "--set=reserve=none", "--fit=p=0.01:0.5"]
    found = cli(*words, log, "--workers=1", "--seconds=1e6", "--out", out, "--json").json
    p = found["estimates"]["p"]
    assert 0.05 < p["low"] < 0.1 < p["high"] < 0.16 and found["complete"] and not found["notes"]
    assert "mean_hops" in found["matched"] and 'case = "small.m"' in out.read_text()
    assert found["misfit"] == pytest.approx(
        min(trial["misfit"] for trial in found["trials"] if trial["cascades"] == 4000)
    )

    assert cli("run", out, "--workers=1", "--out", tmp_path / "run").code == 0
    again = cli("estimate", tmp_path / "run", "--against", log, "--json").json
    assert again == {name: found[name] for name in ("against", "validation")}
    assert "exists" in cli(*words, log, "--out", out).err


def test_the_matched_statistics_are_those_of_estimate():
    model = gc.OPA(k=1, p1=0.6, max_stages=4, pilot_stages=50, also=[gc.HiddenFailure(p=0.2)])
    run = gc.simulate(small_grid(), model, cascades=500, importance=True, workers=1)
    (point,) = gc.estimate(run).points
    ratios = Terms.of(open_log(run, "stages", {}).table, None).roots() ** 2
    shares = [point.line_shares[count] for count in (2, 5, 10)]
    expected = [*shares, point.lambda_lines, *point.lambda_by_generation]
    assert ratios[1:8] == pytest.approx([estimate.value for estimate in expected])


@dataclass(frozen=True)
class Product:
    """Only the product of its two keys matters."""

    a: float = 0.3
    b: float = 0.3

    def trip_probability(self, state):
        return state.neighbours(state.last_trips) * self.a * self.b


@pytest.mark.verification
def test_two_keys_of_a_mechanism_that_do_the_same_cannot_be_told_apart():
    model = gc.OPA(k=1, p1=0, also=[Product()])
    with pytest.warns(gc.Note, match="cannot tell a and b apart: a higher a with a lower b"):
        found = fitted(model, log_of(model), {"a": (0.1, 0.7), "b": (0.1, 0.7)}, cascades=500)
    assert found.confounded == [("a", "b")]
    assert found.values["a"] * found.values["b"] == pytest.approx(0.09, rel=0.25)
    assert all(covers(estimate, 0.3) for estimate in found.estimates.values())


def test_a_whole_number_is_fitted_as_one():
    found = fitted(gc.OPA(p1=0.3), log_of(gc.OPA(k=2, p1=0.3)), {"k": (1, 4)}, cascades=400)
    assert found.values == {"k": 2} and set(found.trials.k) <= {1, 2, 3, 4}
    assert (found.estimates["k"].low, found.estimates["k"].high) == (2, 2)


def test_a_range_that_misses_and_a_lack_of_time_are_said():
    log = log_of(gc.HiddenFailure(p=0.3))
    found = fitted(gc.HiddenFailure(), log, {"p": (0, 0.05)}, cascades=300)
    told = " ".join(found.notes)
    assert found.values["p"] > 0.04 and "cut off by the end of its range, 0.05" in told
    assert "still differs from the log in: λ of lines" in told
    hurried = fitted(gc.HiddenFailure(), log, {"p": (0, 0.5)}, seconds=1e-9)
    assert not hurried.complete and len(hurried.trials) == 3 and "time ran out" in hurried.notes[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fit=p=0.2", "p=LOW:HIGH"),
        ("--fit=p=0.2:0.1", "the lower one first"),
        ("--fit=p=0:2", "p=2.0 is not valid"),
        ("--fit=q=0:1", "unknown key 'q'"),
        ("--fit=p=0:1 --set=p=0.1", "both set and fitted"),
        ("--fit=p=0:1 --case=ieee300", "two grids are given"),
        ("--fit=p=0:1 --seconds=0", "seconds=0.0 is not valid"),
        ("--fit=p=0:1", "has 2 cascades with a line outage, and a fit needs 10"),
    ],
)
def test_bad_input_is_refused_before_any_trial(tmp_path, cli, flags, message):
    log = saved(tmp_path, "cascade,stage,lines_out\n1,0,1\n2,0,2\n")
    result = cli("calibrate", "ieee118", "--model=hidden", log, *flags.split())
    assert result.code == 2 and message in result.err


@pytest.mark.parametrize(
    "model",
    [
        gc.SASE(k=1, loading=0.8, also=[gc.HiddenFailure(p=0.03)]),
        gc.HiddenFailure(p={3: 0.5, "1-2": 0.2}, reserve=None, outage=[7, "1-2"]),
        gc.Planning(rates={1: (2.0, 10.0)}, profile={"load": [0.5, 1.0]}),
    ],
)
def test_a_saved_scenario_simulates_the_same_cascades(tmp_path, model):
    text = scenario_text("ieee118", Scenario(model=model, cascades=20))
    scenario = read_request(saved(tmp_path, text, "a.toml"), Request()).scenario({}, {})
    pd.testing.assert_frame_equal(
        *(log_of(m, 20, grid=small_grid()) for m in (model, scenario.model))
    )


def test_a_model_that_no_file_can_hold_is_refused_before_any_trial(tmp_path):
    log, twice = log_of(gc.HiddenFailure()), gc.HiddenFailure(also=[gc.HiddenFailure(p=0.5)])
    with pytest.raises(gc.InputError, match="give the grid's name or path"):
        fitted(gc.HiddenFailure(), log, {"p": (0, 1)}, out=tmp_path / "a.toml")
    with pytest.raises(gc.InputError, match="cannot describe"):
        gc.calibrate("ieee118", twice, log, {"p": (0, 1)}, out=tmp_path / "a.toml")


def branching_terms(first, later, uniforms):
    """A branching process with Poisson offspring, whose mean changes after the first generation."""
    lines = np.zeros(uniforms.shape)
    lines[:, 0] = 1
    for k in range(1, uniforms.shape[1]):
        going = lines[:, k - 1] > 0
        mean = (first if k == 1 else later) * lines[going, k - 1, None]
        below = stats.poisson.cdf(
            np.arange(3 * lines[:, k - 1].max() + 5), np.unique(mean)[:, None]
        )
        lines[going, k] = (
            below[np.unique(mean, return_inverse=True)[1].ravel()] < uniforms[going, k, None]
        ).sum(axis=1)
        if not lines[:, k].any():
            break
    length = (lines > 0).sum(axis=1)
    chains = Chains(
        lines[lines > 0], length.cumsum() - length, np.ones(len(lines)), lines[:, -1] > 0
    )
    return Terms.of_chains(chains, chains.totals, None)


def searched(truth, ranges, random, process=branching_terms):
    targets = Targets(process(*truth, random.random((400, 8))))
    common = random.random((4000, 8))

    def simulate(wanted, is_full):
        for values in wanted:
            terms = process(*values, common if is_full else common[:500])
            yield Trial(values, is_full, len(terms.weight), targets.scores(terms.roots()))

    search = Search([KeyRange(name, *ends, False) for name, ends in ranges.items()], targets)
    assert search.run(simulate)
    return search


def test_two_keys_that_add_up_are_confounded():
    ranges = {"a": (0, 0.4), "b": (0, 0.4)}
    random = np.random.default_rng(0)
    search = searched((0.1, 0.2), ranges, random, lambda a, b, u: branching_terms(a + b, 0.4, u))
    ((*keys, correlation),) = search.confounded()
    assert keys == ["a", "b"] and correlation < 0
    assert all(low == 0 and 0.28 < high < 0.4 for low, high in search.intervals())


def test_a_key_without_effect_gets_its_whole_range():
    ranges = {"first": (0.05, 0.6), "idle": (0, 1)}
    random = np.random.default_rng(0)
    search = searched((0.3, 0), ranges, random, lambda x, _, u: branching_terms(x, 0.4, u))
    (low, high), idle = search.intervals()
    assert 0.15 < low < 0.3 < high < 0.45 and idle == (0, 1) and not search.confounded()


@pytest.mark.verification
def test_the_intervals_cover_the_keys_of_a_branching_process():
    random, held, widths = np.random.default_rng(0), [], []
    for _ in range(100):
        truth = random.uniform([0.15, 0.2], [0.45, 0.7])
        search = searched(truth, {"first": (0.05, 0.6), "later": (0, 0.9)}, random)
        low, high = np.transpose(search.intervals())
        held.append((low <= truth) & (truth <= high))
        widths.append(high - low)
    assert np.mean(held, axis=0).min() >= 0.93 and (np.mean(widths, axis=0) < [0.2, 0.35]).all()


@pytest.mark.verification
def test_workers_do_not_change_a_calibration():
    model, log = gc.HiddenFailure(), log_of(gc.HiddenFailure(p=0.1))
    one, two = (fitted(model, log, {"p": (0, 0.5)}, workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one.trials, two.trials)


def test_a_range_may_start_where_nothing_fails_and_a_log_may_show_no_propagation():
    log = log_of(gc.OPA(p0=0.2, p1=0), cascades=100)
    found = fitted(gc.OPA(p1=0), log, {"p0": (0, 0.5)}, cascades=100)
    assert covers(found.estimates["p0"], 0.2) and found.estimates["p0"].high < 0.4
    nothing = gc.simulate(small_grid(), gc.OPA(p0=0, p1=0), cascades=5, workers=1)
    (point,) = gc.estimate(nothing).points
    assert point.zipf_exponent is point.mean_hops is None
