import numpy as np
import pandas as pd
import pytest
from helpers import as_matpower, small_grid, small_tables

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.models.settings import model_named, with_settings
from gridcascade.runs.run import reader_of


@pytest.mark.parametrize("flag", ["--set", "--sweep"])
def test_a_flag_for_one_branch_keeps_the_files_value_for_the_rest(tmp_path, cli, flag):
    (tmp_path / "a.m").write_text(as_matpower(small_tables()))
    (tmp_path / "s.toml").write_text('case = "a.m"\nmodel = "hidden"\np = 0.2\ncascades = 2')
    cli("run", tmp_path / "s.toml", flag, "p=3:0", "--workers=1", "--out", tmp_path / "r")
    (model,) = reader_of(tmp_path / "r").scenario.models()
    assert model.p == {"default": 0.2, "3": 0}


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"uprate": "96,97:1.5"}, "could be a branch"),
        ({"p": "1,2:0"}, "could be a branch"),
        ({"p": "7:0,0.1,0.2"}, "default two values"),
        ({"p": "7:0,7:0.5"}, "7 two values"),
        ({"contingencies": {"north": [7, 8]}}, "is not valid"),
    ],
)
def test_values_that_could_be_misread_are_refused(keys, told):
    with pytest.raises(gc.InputError, match=told):
        gc.HiddenFailure(**keys)


def test_defaults_mappings_and_whole_floats_are_read():
    assert gc.OPA(uprate="default:2,7:1.5").uprate == gc.OPA(uprate="2.0,7:1.5").uprate
    assert gc.OPA(outage=np.array([7.0, 8.0])).outage == ("7", "8")
    assert gc.HiddenFailure(p=pd.Series({7.0: 0.5})).p["7"] == 0.5
    model = gc.Timed(contingencies={(1, 2): 0.001, 6: 0.002})
    assert gc.enumerate_risk(small_grid(), model, [20]).exceedance[20] == pytest.approx([0.003] * 2)


@pytest.mark.parametrize("model", [gc.OPA, gc.HiddenFailure, gc.SASE, gc.Timed])
def test_line_loading_is_met_at_the_point_where_the_model_starts(model):
    base = set_up(gc.load_grid("case39"), model(line_loading=0.5)).simulator().base
    assert np.mean(abs(base.flow_mw) / base.rating_mw) == pytest.approx(0.5)


def test_surprises_are_told():
    with pytest.warns(gc.Note, match="nothing starts"):
        gc.simulate(small_grid(), gc.HiddenFailure(k=None), cascades=1, workers=1)
    with pytest.warns(gc.Note, match="keep one rule"):
        gc.compare(small_grid(), gc.OPA(), {"a": {"line_loading": 0.6}}, cascades=2, workers=1)
    with pytest.raises(gc.InputError, match="only where hidden leads"):
        with_settings(model_named("opa+hidden"), {"redispatch_every": 1})


@pytest.mark.parametrize(
    "call",
    [
        lambda grid: gc.screen(grid, "timed"),
        lambda grid: gc.enumerate_risk(grid, "hidden"),
        lambda grid: gc.compare(grid, gc.OPA, {"a": {"p1": 1}}),
        lambda grid: gc.compare(grid, gc.OPA(), {"reserve": 0.2}),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_a_remedy(call):
    with pytest.raises(gc.InputError, match="give"):
        call(small_grid())


@pytest.mark.parametrize(
    "text", ["Outages\nname,branches\na,4-5", "Outages\nbranches\n4-5", "line\n'4-5"]
)
def test_a_title_or_an_exported_name_in_a_contingency_list(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert [c.elements for c in gc.OPA(contingencies=tmp_path / "c.csv").contingencies] == [
        ("4-5",)
    ]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Outage,Branch\n1,50\n2,60", "could both list"),
        ("branch,p\n1,0", "probability 0"),
        ("name,branch\na,1\nb,2\nTotal,3", "row 4.*a sum"),
    ],
)
def test_a_doubtful_contingency_list_is_refused(tmp_path, text, told):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(gc.InputError, match=told):
        gc.OPA(contingencies=tmp_path / "c.csv")
