import pytest
from helpers import (
    matpower,
)

import gridcascade as gc


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (gc.OPA(), "about 16 outages at once"),
        (gc.Timed(), "not N-1 secure"),
        (gc.SASE(), "replaces"),
    ],
)
def test_a_papers_default_that_does_not_suit_the_grid_is_noted_in_the_run(model, words, tmp_path):
    case = matpower("case_ACTIVSg2000") if model.name == "opa" else "ieee118"
    gc.simulate(case, model, cascades=1, out=tmp_path, workers=1)
    assert any(words in text for text in gc.open_run(tmp_path).notes)
