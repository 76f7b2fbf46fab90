import pytest
from helpers import (
    TWO_LINES,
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


def test_intact_lines_that_are_sure_to_trip_get_a_note():
    """Each of the two lines carries 50 of its 70 MW."""

    def told(model):
        run = gc.simulate(gc.load_grid(TWO_LINES), model, cascades=1, workers=1)
        return " ".join(text for text in run.notes if "lines of the intact grid" in text)

    assert "exceed their true capacity" in told(gc.SASE(k=1, ratings="file", e=0.3))
    assert "(2 in all)" in told(gc.OPA(p1=1, threshold=0.7))
    assert not told(gc.SASE(k=1, ratings="file", e=0.28))
    assert not told(gc.OPA(p1=0.5, threshold=0.7))
