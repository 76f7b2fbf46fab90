import json
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import assert_same_tables, small_grid

import gridcascade as gc
from gridcascade.models.stored import restored, stored

RATE = 0.1


@dataclass(frozen=True)
class Trees:
    risk: dict = field(default_factory=dict)
    p: float = 0.0

    def trip_probability(self, state):
        return np.array([self.risk.get(b + 1, self.p) for b in range(len(state.live))])


@dataclass(frozen=True)
class Curve:
    shape: object = abs

    def trip_probability(self, state):
        return self.shape(RATE) * state.live


def simulate(mechanism, **keys):
    return gc.simulate(small_grid(), gc.HiddenFailure(also=[mechanism]), workers=1, **keys)


@pytest.mark.parametrize(
    "value",
    [
        {7: 0.5, (1, 2): "a"},
        {"array": 1, "b": {"set": [2]}},
        [frozenset({3, "x"}), {4}, (1, [2.5, None, True])],
        {},
        (),
    ],
    ids=["keys of any type", "keys like tags", "nested sets", "empty dict", "empty tuple"],
)
def test_fields_come_back_as_they_were(value):
    back = restored(json.loads(json.dumps(stored(value))))
    assert back == value and type(back) is type(value)


def test_a_run_rebuilds_its_mechanism_and_sweep(tmp_path, cli):
    sweep = {"risk": [{2: 0.5}, {(3, 4): 1, 5: 0.3}]}
    simulate(Trees({1: 0.5}), cascades=20, sweep=sweep, out=tmp_path)
    assert cli("run", "--resume", "--cascades=60", "--workers=1", "--out", tmp_path).code == 0
    run = gc.open_run(tmp_path)
    assert_same_tables(run, simulate(Trees(), cascades=60, sweep=sweep))
    assert set(run.outages.query("cause == 'trees'").branch) == {2, 5}


def test_a_change_that_the_record_cannot_show_is_refused(tmp_path, monkeypatch):
    keys = {"out": tmp_path, "resume": True}
    simulate(Curve(np.sqrt), cascades=50, **keys)
    simulate(Curve(np.sqrt), cascades=60, **keys)
    with pytest.raises(gc.InputError, match="mechanism has changed"):
        simulate(Curve(np.square), cascades=70, **keys)
    with pytest.warns(gc.Note, match="Curve.shape has its default"):
        gc.open_run(tmp_path).replay(0)
    monkeypatch.setitem(globals(), "RATE", 0.3)
    with pytest.raises(gc.InputError, match="mechanism has changed"):
        simulate(Curve(np.sqrt), cascades=70, **keys)
    assert gc.open_run(tmp_path).complete


def test_a_field_named_like_a_key_of_the_model():
    with pytest.warns(gc.Note, match=r"use Trees\.p"):
        shadowed = simulate(Trees(), cascades=50, sweep={"p": [0.3]})
    reached = simulate(Trees(), cascades=50, sweep={"Trees.p": [0.3]})
    assert "trees" not in set(shadowed.outages.cause)
    assert_same_tables(reached, simulate(Trees(p=0.3), cascades=50))


def test_resuming_keeps_old_versions_and_refuses_changed_code(tmp_path, cli):
    plugin, out = tmp_path / "mine.py", tmp_path / "r"
    plugin.write_text(
        "class Mine:\n    def trip_probability(self, state):\n        return 0.0 * state.live\n"
    )
    words = [
        "run",
        "--plugin",
        plugin,
        "--model=opa+mine:Mine",
        "--workers=1",
        "--resume",
        "--out",
        out,
    ]
    assert cli(*words, "--cascades=3").code == 0
    (out / "run.json").write_text(
        (out / "run.json").read_text().replace('"numpy": "', '"numpy": "0.')
    )
    assert "another version of numpy" in cli(*words, "--cascades=4").err
    assert gc.open_run(out).record["earlier_versions"][0]["numpy"].startswith("0.")
    plugin.write_text(plugin.read_text().replace("0.0", "0.001"))
    assert "the code of your mechanism" in cli(*words, "--cascades=5").err
