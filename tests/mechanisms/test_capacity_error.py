import numpy as np
import pytest
from helpers import BUNDLED, small_grid

import gridcascade as gc


def test_sase_grows_with_error_and_demand():
    def sizes(**sweep):
        model = gc.SASE(demand_ratio=0.7)
        return (
            gc.simulate("ieee118", model, cascades=200, sweep=sweep, workers=1)
            .summary()
            .mean_outages
        )

    assert sizes(e=[0.1, 0.25, 0.35, 0.45]).diff().min() > 0
    assert sizes(demand_ratio=[0.5, 0.7, 0.9]).diff().min() > 0


@pytest.mark.parametrize("case", BUNDLED)
def test_sase_loses_no_cascade_at_any_theta(case):
    run = gc.simulate(
        case, gc.SASE(e=0.4), cascades=6, sweep={"theta": [0, 0.3, 0.8, 1]}, workers=1
    )
    assert len(run.cascades) == 24 and set(run.cascades.ended) == {"stable"}
    assert run.cascades.shed_mw.between(0, run.cascades.demand_mw + 1e-6).all()


def test_sase_trips_in_proportion_to_overload_and_misoperates_next_door():
    grid, keys = small_grid(), {"ratings": "file", "dispatch": "min-change"}
    after = gc.least_shed(grid, [3], **keys)
    overload = np.maximum(abs(after.flow_mw) - 0.4 * after.rating_mw, 0)
    model = gc.SASE(outage=[3], e=0.6, misoperation=0.25, max_stages=2, **keys)
    outages = gc.simulate(grid, model, cascades=20_000, workers=1).outages
    tripped, wrong = (
        outages[outages.cause == c].set_index("cascade") for c in ("capacity_error", "misoperation")
    )
    assert np.bincount(tripped.branch - 1, minlength=7) / 20_000 == pytest.approx(
        overload / overload.sum(), abs=0.01
    )
    assert len(wrong) / 20_000 == pytest.approx(0.25, abs=0.01)
    ends = [table.loc[wrong.index, ["from_bus", "to_bus"]].to_numpy() for table in (tripped, wrong)]
    assert (ends[0][:, :, None] == ends[1][:, None, :]).any(axis=(1, 2)).all()
