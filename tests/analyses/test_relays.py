from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import saved, small_grid

import gridcascade as gc
from gridcascade.analyses.mitigation.reweighting import Reweighter
from gridcascade.runs.run import reader_of

MODEL = gc.HiddenFailure(p=0.1, pilot_stages=30)


def exact_shed(**keys):
    return gc.enumerate_risk(small_grid(), replace(MODEL, **keys), tolerance=0).expected_shed_mw.low


def upgraded(branches):
    return {"default": 0.1} | dict.fromkeys(branches, 0.0)


@pytest.mark.parametrize("importance", [False, True])
def test_reweighting_gives_the_exact_risk_of_other_relays(importance):
    run = gc.simulate(small_grid(), MODEL, cascades=100_000, importance=importance, workers=1)
    p = np.array([0.0, 0.15, 0.02, 0.1, 0.0, 0.05, 0.1])
    reader = reader_of(run)
    reweighter = Reweighter(reader, reader.point(0), None)
    assert reweighter.risk(p).value == pytest.approx(exact_shed(p=p), rel=0.015)
    for branch, effect in reweighter.effects(np.zeros(7)).items():
        truth = exact_shed() - exact_shed(p=upgraded([branch + 1]))
        assert abs(effect.value - truth) <= effect.high - effect.low
    tail = gc.enumerate_risk(small_grid(), replace(MODEL, p=p), [45]).exceedance[45].low
    assert Reweighter(reader, reader.point(0), 45).risk(p).value == pytest.approx(tail, rel=0.03)


def test_the_choice_is_the_best_within_the_budget(tmp_path):
    run = gc.simulate(small_grid(), MODEL, cascades=100_000, workers=1)
    costs = dict(zip(range(1, 8), [5, 2, 1, 1, 2, 1, 1], strict=True))
    (tmp_path / "costs.csv").write_text(
        "Branch;Cost\n" + "".join(f"{b};{c},0\n" for b, c in costs.items())
    )
    plan = gc.mitigate(run, 4, costs=tmp_path / "costs.csv", workers=1)
    affordable = [
        s for k in range(1, 5) for s in combinations(costs, k) if sum(map(costs.get, s)) <= 4
    ]
    best, chosen = (
        min(exact_shed(p=upgraded(s)) for s in affordable),
        exact_shed(p=upgraded(plan.branches)),
    )
    assert plan.cost <= 4 and chosen == pytest.approx(best, rel=0.002) and plan.warning is None
    assert plan.gain.value == pytest.approx(
        exact_shed() - chosen, abs=plan.gain.high - plan.gain.low
    )
    assert plan.all_relays_gain.value == pytest.approx(exact_shed() - exact_shed(p=0), rel=0.05)


@pytest.mark.parametrize("case", ["ieee118", "wscc179"])
@pytest.mark.verification
def test_ten_chosen_relays_beat_random_and_most_loaded_ones(case):
    model = gc.HiddenFailure()
    run = gc.simulate(case, model, cascades=60_000, workers=1)
    plan, base = (
        gc.mitigate(run, 10, cascades=2, workers=1),
        gc.least_shed(case, dispatch="min-change"),
    )
    rivals = {
        "random": np.random.default_rng(0).choice(run.grid.n_branches, 10, replace=False) + 1,
        "most loaded": np.argsort(-abs(base.flow_mw) / base.rating_mw)[:10] + 1,
    }
    chosen = replace(model, p=dict.fromkeys(plan.branches, 0.0))
    measures = {
        name: {"p": {"default": 0.01} | dict.fromkeys(b, 0.0)} for name, b in rivals.items()
    }
    worse = gc.compare(case, chosen, measures, cascades=100_000, seed=9, workers=1).expected_shed_mw
    assert len(plan.branches) == 10 and all(worse[name].low > 0 for name in rivals)


def test_a_small_run_is_said_to_be_too_small(tmp_path, cli):
    gc.simulate("ieee118", gc.HiddenFailure(), cascades=150, out=tmp_path, workers=1)
    words = ["mitigate", tmp_path, "--cascades=200", "--workers=1"]
    result = cli(*words)
    assert "too small to rank relays" in result.err and "from every relay" in result.out
    assert "too small" in cli(*words, "--at=9999", "--json").json["warning"]


def test_compare_gives_paired_differences_that_match_enumeration():
    measures = {
        "nothing": {"reserve": 0.05},
        "reserve": {"reserve": 0.4},
        "prompt": {"redispatch_every": 1},
        "relays": {"p": "1:0,2:0"},
        "ratings": {"uprate": {"1-3": 2}},
        "loading": {"loading": 0.8},
    }
    table = gc.compare(small_grid(), MODEL, measures, cascades=50_000, large_mw=45, workers=1)
    base = table.expected_shed_mw.iloc[0]
    assert table.expected_shed_mw["nothing"].high == 0
    for name, keys in (measures | {"relays": {"p": upgraded([1, 2])}}).items():
        change, row = table.expected_shed_mw[name], table.loc[name]
        assert (
            abs(change.value - (exact_shed(**keys) - exact_shed()))
            <= change.high - change.low + 1e-9
        )
        assert change.value == pytest.approx(row.small_shed_mw.value + row.large_shed_mw.value)
    paired = table.expected_shed_mw["relays"]
    assert paired.high - paired.low < base.high - base.low


def test_a_blackout_that_never_came_up_is_not_ruled_out(tmp_path):
    grid, model, keys = small_grid(), gc.HiddenFailure(), {"cascades": 300, "workers": 1}
    bound = gc.simulate(grid, model, out=tmp_path, **keys).exceedance(141).high
    base, change = gc.compare(grid, model, {"a": {"p": 0}}, large_mw=141, **keys).large_probability
    plan = gc.mitigate(tmp_path, 1, at_mw=141, costs=pd.Series({1: 2.0, 2: 3.0}), **keys)
    for found, low in ((base, 0), (change, -bound), (plan.risk, 0), (plan.gain, -bound)):
        assert (found.value, found.low, found.high) == pytest.approx((0, low, bound))
    with pytest.raises(gc.InputError, match="changes nothing"):
        gc.mitigate(tmp_path, 1, upgraded_p=0.01)


def test_costs_may_have_currency_signs_and_unpriced_relays_are_told(tmp_path, cli):
    gc.simulate(small_grid(), gc.HiddenFailure(p=0.2), cascades=3000, workers=1, out=tmp_path / "r")
    costs = saved(tmp_path, 'branch,cost\n1,"$25,000"\n2,"120.000 €"\n3,"USD 1,250.50"\n')
    words = ["mitigate", tmp_path / "r", "--budget=30000", "--cascades=100", "--workers=1"]
    plan = cli(*words, "--costs", costs, "--json").json
    by_branch = {row["branch"]: row["cost"] for row in plan["effects"]}
    assert [by_branch[branch] for branch in (1, 2, 3, 4)] == [25_000, 120_000, 1250.5, 1]
    assert "unpriced" in plan["warning"] and "unpriced" in cli(*words, "--costs", costs).out
    priced = cli(*words, "--costs", costs, "--default-cost=1e6", "--json").json
    assert set(priced["branches"]) <= {1, 3} and "unpriced" not in str(priced["warning"])
    told = cli(*words, "--costs", saved(tmp_path, "branch,cost\n1,dear\n")).err
    assert "row 2" in told and "--" not in told
