"""The two promises: a release's programs keep working, and its runs keep opening."""

import json
import re
from pathlib import Path

import harness
import pytest

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/program.py"))]


SLOW = ("comparisons", "purchases")
PARTS = [
    pytest.param(path, marks=[pytest.mark.verification] * (path.stem in SLOW))
    for release in RELEASES
    for path in sorted(release.glob("results/*.json"))
]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_name_argument_flag_and_default_is_still_there(release):
    then, now = json.loads((release / "interface.json").read_text()), harness.interface()
    assert not list(harness.differences(then, now))
    for name, arguments in then["arguments"].items():
        added = now["arguments"][name].keys() - arguments.keys()
        assert all("default" in now["arguments"][name][argument] for argument in added), name


@pytest.mark.parametrize("path", PARTS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_releases_program_gives_its_recorded_results(path, tmp_path):
    release = path.parents[1]
    with harness.working_in(tmp_path, release), harness.with_assess_defaults_of(release):
        now = harness.plain(harness.program_of(release).PARTS[path.stem]())
    then = json.loads(path.read_text())
    if path.stem == "stored_importance_opa":
        # A new importance run with random loads learns its proposal, so it draws other cascades.
        # The stored one must still replay, resume and repeat as it was sampled.
        assert then.pop("anew") != now["anew"]
    if path.stem == "stored_year_rts79":
        # Corrected: these upper ends lay below what topology alone proves, 2.33 MW a year.
        for name in ("expected_shed_mw_high", "shed_mw_per_year_high"):
            assert then["summary"].pop(name) < now["summary"][name]
    if path.stem == "stored_storms":
        # Corrected: λ left out the outages after a stage in which only a generator tripped.
        for name in ("lambda_lines", "lambda_lines_low", "lambda_lines_high"):
            assert then["summary"].pop(name) < now["summary"][name]
    differences = list(harness.differences(then, now))
    if release.name == "1c0bf18" and path.stem in ("comparisons", "purchases"):
        # Corrected: money counted the first restore_h hours of a repair twice.
        money = [text for text in differences if re.search("gain_money_per_year|payback", text)]
        assert money
        differences = [text for text in differences if text not in money]
    assert not differences[:20]


@pytest.mark.parametrize(
    "now", [{"a": [1.0, 2.1]}, {"a": [1.0]}, {"b": [1.0, 2.0]}, {"a": ["1.0", 2.0]}, {"a": None}]
)
def test_the_comparison_sees_a_change_but_not_a_new_field(now):
    then = {"a": [1.0, 2.0]}
    assert list(harness.differences(then, now))
    assert not list(harness.differences(then, {"a": [1.0, 2.0 + 1e-9], "new": 1}))
