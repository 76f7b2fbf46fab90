"""Every summary, grouping, replay, export and page works, whichever keys are switched on."""

import re

import pytest
from helpers import NO_EVENTS, to_verify
from random_studies import DRAWS, random_studies

import gridcascade as gc
from gridcascade.models.keys.parameters import declared
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.presets import MODELS
from gridcascade.runs.groups import GROUPS

ASSESSED = [k for k in declared(gc.Planning) if k == "rates" or k not in INITIATING_KEYS]


def covering(seed, keys, models, always=()):
    """Yield random studies until each of the keys has differed from its default in one."""
    left = [key for key in DRAWS if key in keys]
    allowed = tuple(left)
    while left:
        seed += 1000
        for study in random_studies(seed, models, allowed, [left[0], *always, *left[1:]]):
            changed = study.keys.keys() & study.model.changed().keys()
            if left[0] in changed and study.keys.keys() >= set(always):
                break
        print(study.model_name, study.keys)
        yield study
        left = [key for key in left if key not in changed]


def check_outputs(run, cli, *, with_page):
    folder, table = run.folder, run.cascades
    has_rates, total_mw = "events_per_year" in run.points, run.expected_shed().value
    assert len(run.summary()) == 1 and "<table" in run._repr_html_()
    assert cli("risk", folder, "--at=1,50").code == 0
    assert cli("risk", folder, "--at=1,50", "--json").json["complete"]
    for group in GROUPS:
        result = cli("risk", folder, "--by", group)
        if result.code:
            assert re.search(f"no {group}s", result.err)
            continue
        column, rate = "expected_shed_mw", 1
        if has_rates:
            column, rate = "shed_mw_per_year", run.per_year().events.value
        assert run.risk_by(group)[column].sum() / rate == pytest.approx(total_mw, abs=1e-5)
    counted = table[table.weight > 0]
    for number in {0, counted.shed_mw.idxmax(), counted.stages.idxmax()}:
        assert cli("replay", folder, number).code == 0
    (told,) = cli("replay", folder, number, "--json").json["points"]
    assert told["matches_log"] and told["shed_mw"] == pytest.approx(table.shed_mw[number], abs=1e-3)
    assert cli("export", folder, "--csv", folder / "csv").code == 0
    if with_page:
        assert cli("report", folder).code == 0
        text = re.sub(r"(?s)<script.*?</script>|<[^>]*>", " ", (folder / "report.html").read_text())
        assert not re.search(r".{0,60}\b(nan|inf)\b.{0,60}", text)


@pytest.mark.parametrize("seed", [0, *to_verify(1)])
def test_every_output_of_a_run_with_each_key(seed, tmp_path, cli):
    for number, study in enumerate(covering(seed, DRAWS, tuple(MODELS))):
        model = study._replace(keys={"pilot_stages": 30} | study.keys).model
        sampling = {"cascades": 60, "importance": (seed + number) % 2 == 1, "workers": 1}
        run = gc.simulate(study.grid, model, out=tmp_path / str(number), **sampling)
        check_outputs(run, cli, with_page=seed > 0 or number == 0)


@pytest.mark.parametrize("seed", [0, *to_verify(1)])
def test_every_output_of_an_assessment_with_each_key(seed, tmp_path, cli):
    for number, study in enumerate(covering(seed, ASSESSED, ["planning"], ["rates"])):
        out = tmp_path / str(number)
        keys = NO_EVENTS | study.keys | {"assumptions": seed > 0}
        gc.assess(study.grid, out=out, cascades=1, workers=1, **keys)
        if seed > 0 or number == 0:
            assert (
                cli(
                    "assess", "--out", out, "--cascades=1000", "--no-assumptions", "--workers=1"
                ).code
                == 0
            )
        check_outputs(gc.open_run(out), cli, with_page=seed > 0 or number == 0)
