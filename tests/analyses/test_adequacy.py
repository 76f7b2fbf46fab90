from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from baselines import Yardstick
from helpers import RATES, TWO_LINES, YEAR, tables

import gridcascade as gc
from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.engine.setup import set_up
from gridcascade.models.on_grid import on_grid


@pytest.mark.parametrize(
    ("keys", "lolh", "eens_mwh"),
    [
        (["ratings=unlimited"], 9.39418, 1176.3),
        (["ratings=unlimited", "profile=none"], 8760 * 0.084578, 8760 * 14.694),
        (["profile=none"], 8760 * 0.08464, 8760 * 14.700),
    ],
)
def test_adequacy_of_rts79_has_the_published_values(cli, keys, lolh, eens_mwh):
    found = cli(
        "adequacy", "rts79", *(f"--set={key}" for key in keys), "--seconds=600", "--json"
    ).json
    for name, published in (("lolh", lolh), ("eens_mwh", eens_mwh)):
        assert 0.96 * published < found[name]["low"] < published < found[name]["high"]


def test_batched_shortfalls_are_those_of_a_plain_lp_on_a_derated_grid():
    grid = gc.load_grid("rts79")
    model = gc.OPA(rates="case", uprate=0.6)
    failures = on_grid(grid, model).failures
    setup = set_up(grid, model)
    out = np.random.default_rng(0).random((150, len(failures.events))) < 0.05
    ours = Shortfall(setup.simulator(), failures, None, 1.0).shed_mw(np.zeros(150, dtype=int), out)
    for shed_mw, state in zip(ours, out, strict=True):
        lost = failures.together(np.flatnonzero(state))
        running = ~np.isin(np.arange(grid.n_units), lost.units)
        plain = Yardstick(replace(grid, unit_in_service=running), setup.rating_mw)
        assert shed_mw == pytest.approx(plain.least_shed_mw(lost.branches), abs=1e-4)
    assert 20 < np.count_nonzero(ours) < 140


def test_adequacy_of_two_lines_by_enumeration():
    out = [repair / (8760 / rate + repair) for rate, repair in RATES.values()]
    eens_mwh = sum(
        8760
        * share
        * np.prod(np.where(lost, out, np.subtract(1, out)))
        * max(load - 70 * (2 - sum(lost)), 0)
        for lost in product([0, 1], repeat=2)
        for share, load in ((0.75, 50), (0.25, 100))
    )
    found = gc.adequacy(TWO_LINES, rates=RATES, profile=YEAR.profile, seconds=600)
    assert found.eens_mwh.value == pytest.approx(eens_mwh, rel=0.03)


@pytest.mark.parametrize("theta", [0, 0.1], ids=["batched", "by the LP"])
def test_adequacy_stops_once_a_loss_that_never_comes_is_negligible(theta, monkeypatch):
    monkeypatch.setattr("gridcascade.analyses.adequacy.indices.NEGLIGIBLE_H", 5.0)
    roomy = tables([0, 10], [(1, 10, 50), (2, 0, 50)], [(1, 2, 0.1, 70)])
    found = gc.adequacy(roomy, rates={1: (1, 10)}, theta=theta, seconds=3600)
    assert (found.stopped, found.lolh.value) == ("tolerance", 0) and 2 < found.lolh.high <= 5
