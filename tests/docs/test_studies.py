import runpy
import sys

import pandas as pd
import pytest
from helpers import ROOT, to_verify


@pytest.mark.parametrize(
    "name", ["cascade", "generalized", "branching", "hidden", *to_verify("sase")]
)
def test_quick_mode_writes_figures_data_and_claims(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["study", "--quick", "--out", str(tmp_path)])
    monkeypatch.setattr("gridcascade.stats.sase._RESAMPLES", 2)
    runpy.run_path(str(ROOT / "scripts" / "studies" / f"reproduce_{name}.py"), run_name="__main__")
    claims = pd.read_csv(tmp_path / "claims.csv")
    verdicts = {cell.partition(":")[0] for cell in claims.iloc[:, 4:].to_numpy().ravel()}
    exact = name in ("cascade", "generalized")
    assert verdicts and verdicts <= ({"yes"} if exact else {"yes", "**no**"})
    assert claims.Where.str.match("Fig|Table|Theorem|Corollary").all()
    figures = list(tmp_path.glob("*.png"))
    assert figures and all(list(tmp_path.glob(f"{figure.stem}*.csv")) for figure in figures)


@pytest.mark.parametrize(("name", "points"), [("branching", 4), ("hidden", 8), ("sase", 4)])
def test_each_studys_scenario_runs(name, points, tmp_path, cli):
    flags = ["--cascades=2", "--workers=1", "--no-importance", "--json", "--out", tmp_path]
    assert (
        len(cli("run", ROOT / "scripts" / "studies" / f"{name}.toml", *flags).json["points"])
        == points
    )
