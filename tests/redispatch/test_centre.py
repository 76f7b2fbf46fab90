"""`tie_break=centre` and the other rules of `sase-lab`."""

import numpy as np
import pytest
from baselines import lab_dispatch
from helpers import assert_same_tables, random_grid, small_grid, tables

import gridcascade as gc

LAB = {"costs": "file", "load_value": 30, "tie_break": "centre", "load_returns": True}


@pytest.fixture(scope="module")
def case118():
    return gc.load_grid("case118")


def test_the_centre_has_the_largest_product_of_slacks():
    """Two like loads share 60 MW. One is behind a 50 MW line, so it gets x with d/dx Σ log = 0."""
    grid = gc.load_grid(tables([100, 100], [(1, 0, 60)], [(1, 2, 0.1, 50)]))
    x = np.linspace(0.001, 49.999, 500_000)
    slacks = x * (100 - x) * (60 - x) * (40 + x) * (50 - x) * (50 + x)
    served = gc.least_shed(grid, tie_break="centre").served_mw
    assert served == pytest.approx([60 - x[slacks.argmax()], x[slacks.argmax()]], abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_barrier_method_agrees_with_the_reference_and_sheds_the_least(seed):
    grid = random_grid(seed)
    keys = {"tie_break": "centre", "theta": 0.3 * (seed % 2)}
    ours, theirs = (gc.least_shed(grid, [2], solver=s, **keys) for s in ("auto", "reference"))
    assert ours.shed_mw == pytest.approx(
        gc.least_shed(grid, [2], theta=keys["theta"]).shed_mw, abs=1e-3
    )
    assert ours.flow_mw == pytest.approx(theirs.flow_mw, abs=0.02)


@pytest.mark.parametrize("theta", [0, 0.2, 0.5])
def test_the_labs_dispatch_agrees_with_a_plain_statement(case118, theta):
    outage = [3, 50, 96, 140]
    keys = LAB | {"ratings": "lab", "demand_ratio": 0.7, "theta": theta}
    ours = gc.least_shed(case118, outage, **keys)
    output, served = lab_dispatch(
        case118, ours.rating_mw, np.subtract(outage, 1), ours.demand_mw, theta
    )
    assert ours.generation_mw == pytest.approx(output, abs=0.05)
    assert ours.served_mw.sum() == pytest.approx(served.sum(), abs=0.05)
    centred = gc.least_shed(case118, outage, solver="reference", **keys)
    assert ours.flow_mw == pytest.approx(centred.flow_mw, abs=0.05)


@pytest.mark.verification
def test_the_labs_classes_and_mean_sizes(case118):
    sweep = {"e": [0.25, 0.35]}
    calm = gc.simulate(case118, gc.SASELab(demand_ratio=0.7), sweep=sweep, cascades=400, workers=1)
    assert calm.ratings(0).value_counts().sort_index().tolist() == [38, 80, 54, 12, 2]
    small, larger = calm.cascades.groupby("point").lines_out.mean()
    assert 3 <= small <= 6 and larger < 12
    stressed = gc.simulate(case118, gc.SASELab(demand_ratio=0.7, theta=0.2), cascades=50, workers=1)
    assert 40 <= stressed.cascades.lines_out.mean() <= 80

    by_cascade = stressed.stages.groupby("cascade").shed_mw
    assert by_cascade.sum().to_numpy() == pytest.approx(stressed.cascades.shed_mw)
    assert stressed.stages.shed_mw.min() >= 0 and stressed.replay(3).matches_log
    assert gc.estimators.fit_sase(calm, 0).visits[2, 0] == 400  # From the class, not the rating.


def test_standing_misoperation_has_its_closed_form_in_dark_islands_too():
    """A chain of four lines, of which the first fails: each next one follows with 0.3."""
    chain = tables([0, 0, 0, 0, 9], [(1, 9, 20)], [(n, n + 1, 0.1, 50) for n in range(1, 5)])
    model = gc.OPA(outage=[1], p1=0, standing_misoperation=0.3)
    sizes = gc.simulate(chain, model, cascades=20_000, workers=1).cascades.lines_out
    assert sizes.mean() == pytest.approx(1 + 0.3 + 0.09 + 0.027, abs=0.02)


def test_enumeration_importance_and_workers_agree_under_the_labs_rules():
    keys = {"k": 1, "standing_misoperation": 0.2, "tie_break": "centre", "load_returns": True}
    model = gc.SASE(**keys, misoperation=0, ratings="file", e=0.1, pilot_stages=50)
    exact = gc.enumerate_risk(small_grid(), model, [40]).exceedance[40]
    runs = [
        gc.simulate(small_grid(), model, cascades=4000, importance=True, workers=n) for n in (1, 2)
    ]
    assert_same_tables(*runs)
    assert runs[0].exceedance(40).value == pytest.approx(exact[0], rel=0.08)


def test_load_returns_only_where_it_is_allowed_to():
    """A weak line holds the transfer down until it trips."""
    case = tables([0, 100], [(1, 0, 200)], [(1, 2, 0.1, 10), (1, 2, 0.1, 200)])
    for returns, shed_mw in ((False, 80), (True, 0)):
        run = gc.simulate(case, gc.OPA(p0=0, p1=1, load_returns=returns), cascades=1, workers=1)
        assert run.stages.shed_mw.tolist() == pytest.approx([shed_mw, 0])
