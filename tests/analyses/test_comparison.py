import pytest
from helpers import (
    small_grid,
)

import gridcascade as gc


def test_compare_starts_from_a_run_and_says_when_its_model_is_another(tmp_path, cli):
    gc.simulate(small_grid(), gc.Timed(loading=1.1), cascades=200, out=tmp_path, workers=1)
    flags = ["--measure=loading=1", "--workers=1", "--report", tmp_path]
    result = cli("compare", tmp_path, *flags, "--json")
    expected = gc.open_run(tmp_path).expected_shed().value
    assert result.json["base"]["expected_shed_mw"]["value"] == pytest.approx(expected)
    assert "The model is timed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "this is under hidden" in cli("compare", "--cascades=5", *flags).err
