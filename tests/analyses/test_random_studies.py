"""`run`, `assess` and `adequacy` against exact enumeration, on seeded random studies."""

from collections import defaultdict
from itertools import islice

import numpy as np
import pytest
from enumeration import all_cascades, all_shortfalls
from helpers import NO_EVENTS, to_verify
from random_studies import DRAWS, NOT_DRAWN, NOT_ENUMERABLE, random_studies

import gridcascade as gc
from gridcascade.analyses.assessment import planning_for
from gridcascade.engine.setup import Setup, set_up
from gridcascade.models.adequacy_keys import KEYS, for_adequacy
from gridcascade.models.keys.parameters import declared
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.on_grid import studied
from gridcascade.models.presets import MODELS

ENUMERABLE = tuple(key for key in DRAWS if key not in NOT_ENUMERABLE)
IN_A_YEAR = tuple(key for key in ENUMERABLE if key == "rates" or key not in INITIATING_KEYS)
MOST_CASCADES, MOST_MODES_OUT = 600, 5
SAME_MW = 1e-3


def test_every_key_is_drawn_or_is_excluded_with_a_reason():
    keys = {key for model in MODELS.values() for key in declared(model)}
    assert keys == DRAWS.keys() | NOT_DRAWN.keys(), "add the key in tests/random_studies.py"
    assert all((NOT_DRAWN | NOT_ENUMERABLE).values())


def plain_simulator(grid, model):
    return set_up(studied(grid, model), model, need_ratings=False).simulator(0)


def is_small(simulator):
    failures = simulator.settled.failures
    return not failures or np.count_nonzero(failures.unavailability) <= MOST_MODES_OUT


def enumerated(studies, model_of):
    """Return the first study that is small enough and can lose load, and all its cascades."""
    for study in studies:
        try:
            simulator = plain_simulator(study.grid, model_of(study))
        except gc.InputError:
            continue
        if is_small(simulator):
            cascades = list(islice(all_cascades(simulator), MOST_CASCADES))
            if len(cascades) < MOST_CASCADES and any(c.shed_mw for _, c in cascades):
                print(study.model_name, study.keys)
                break
    return study, simulator, cascades


def assert_all_possible(run, simulator, cascades):
    """Every cascade that was sampled must be one of those enumerated, with the same shed."""
    failures, sheds = simulator.settled.failures, defaultdict(list)
    for _, cascade in cascades:
        event, stages = cascade.event, list(enumerate(cascade.stages))
        trips = [(number, trip.branch + 1) for number, stage in stages for trip in stage.trips]
        out = failures.spelt(event.already_out) if failures else ""
        sheds[event.name, event.hour, out, *sorted(trips)].append(cascade.shed_mw)
    trips = defaultdict(list)
    for cascade, *trip in run.outages[["cascade", "stage", "branch"]].to_numpy().tolist():
        trips[cascade].append(tuple(trip))
    table = run.cascades[run.cascades.weight > 0]
    for row in table.assign(
        hour=table.get("hour", -1), out=table.get("already_out", "")
    ).itertuples():
        course = row.event, row.hour, row.out, *sorted(trips[row.cascade])
        assert any(abs(mw - row.shed_mw) < SAME_MW for mw in sheds[course]), (course, row.shed_mw)


def assert_near(estimate, exact, slack):
    """Allow three times the 95% interval, so that hundreds of seeds all pass.

    A further 0.1% covers samples that never vary, because a harmless state is too rare to be seen.
    """
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    slack += 1e-3 * exact
    assert -3 * below - slack <= exact - estimate.value <= 3 * above + slack, (estimate, exact)


def assert_agrees(run, simulator, cascades):
    assert_all_possible(run, simulator, cascades)
    rate = np.array([rate for rate, _ in cascades])
    shed_mw = np.array([cascade.shed_mw for _, cascade in cascades])
    if simulator.settled.failures:
        assert run.per_year().events.value == pytest.approx(rate.sum(), rel=1e-6)
    else:
        assert rate.sum() == pytest.approx(1)
    probability = rate / rate.sum()
    assert_near(run.expected_shed(), probability @ shed_mw, SAME_MW / 100)
    large_mw = 0.77 * shed_mw.max()
    if large_mw > SAME_MW and abs(shed_mw - large_mw).min() > SAME_MW:
        assert_near(run.exceedance(large_mw), probability @ (shed_mw > large_mw), 0)


@pytest.mark.parametrize("seed", [*range(12), *to_verify(*range(12, 40))])
def test_run_agrees_with_enumeration(seed):
    wanted = [ENUMERABLE[seed * 7 % len(ENUMERABLE)], "rates", "pilot_stages"]
    studies = random_studies(seed, allowed=ENUMERABLE, wanted=wanted)
    studies = (study._replace(keys={"pilot_stages": 100} | study.keys) for study in studies)
    study, *exact = enumerated(studies, lambda study: study.model)
    run = gc.simulate(
        study.grid, study.model, cascades=1500, seed=seed, importance=seed % 2 == 1, workers=1
    )
    assert_agrees(run, *exact)


def assert_adequate(lolh, eens_mwh, simulator):
    model = for_adequacy(simulator.model)
    simulator = Setup(simulator.grid, model, simulator.normal_mw, simulator.loading).simulator(0)
    probability, shed_mw = np.array(list(all_shortfalls(simulator))).T
    assert_near(eens_mwh, 8760 * probability @ shed_mw, 8760 * SAME_MW / 100)
    if not ((shed_mw > 1e-8) & (shed_mw < SAME_MW)).any():
        assert_near(lolh, 8760 * probability @ (shed_mw > SAME_MW), 0)


@pytest.mark.parametrize("seed", [*range(2), *to_verify(*range(2, 12))])
def test_assess_agrees_with_enumeration(seed):
    wanted = ["rates", "storms", "stations", "stuck_breaker", "common_mode", "profile", "p"]
    studies = random_studies(seed, ["planning"], IN_A_YEAR, wanted)
    studies = (study._replace(keys=NO_EVENTS | study.keys) for study in studies)
    study, *exact = enumerated(studies, lambda study: planning_for(study.grid, study.keys))
    run = gc.assess(
        study.grid, assumptions=False, cascades=6000, seed=seed, workers=1, **study.keys
    )
    assert_agrees(run, *exact)
    if adequacy := run.assessment["adequacy"]:
        assert_adequate(**adequacy, simulator=exact[0])


@pytest.mark.parametrize("seed", [0, *to_verify(*range(1, 14))])
def test_with_instant_restoration_the_eens_of_assess_is_that_of_adequacy(seed):
    """The cascades and the sampled shortages must then part the shortfall between them exactly."""
    allowed = [key for key in IN_A_YEAR if key != "storms"]
    studies = random_studies(seed, ["planning"], allowed, ["rates", "stations", "profile"])
    instant = {"switching_h": 0, "restart_h": 0}
    studies = (study._replace(keys=NO_EVENTS | study.keys | instant) for study in studies)
    study, simulator, _ = enumerated(studies, lambda study: planning_for(study.grid, study.keys))
    year = gc.assess(
        study.grid, assumptions=False, cascades=6000, seed=seed, workers=1, **study.keys
    ).per_year()
    model = for_adequacy(simulator.model)
    simulator = Setup(simulator.grid, model, simulator.normal_mw, simulator.loading).simulator(0)
    probability, shed_mw = np.array(list(all_shortfalls(simulator))).T
    assert_near(year.eens_mwh, 8760 * probability @ shed_mw, 8760 * SAME_MW)


@pytest.mark.parametrize("seed", [*range(8), *to_verify(*range(8, 40))])
def test_adequacy_agrees_with_enumeration(seed, monkeypatch):
    monkeypatch.setattr("gridcascade.analyses.adequacy.indices._states_needed", lambda *_: 12_000)
    monkeypatch.setattr("gridcascade.analyses.adequacy.indices.NEGLIGIBLE_H", 10.0)
    allowed = [key for key in IN_A_YEAR if key in KEYS]
    for study in random_studies(seed, ["opa"], allowed, ["rates", "profile", "stations"]):
        simulator = plain_simulator(study.grid, for_adequacy(study.model))
        if is_small(simulator) and simulator.settled.failures.unavailability.any():
            break
    print(study.keys)
    found = gc.adequacy(study.grid, seed=seed, seconds=600, **study.keys)
    assert_adequate(found.lolh, found.eens_mwh, simulator)
