import runpy
import sys

import pandas as pd
import pytest
from support import ROOT


@pytest.mark.parametrize("name", ["cascade", "generalized", "branching", "hidden", "sase"])
def test_quick_mode_writes_figures_data_and_claims(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["study", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "scripts" / f"reproduce_{name}.py"), run_name="__main__")
    verdicts = set(pd.read_csv(tmp_path / "claims.csv").Verdict.dropna())
    exact = name in ("cascade", "generalized")
    assert verdicts and verdicts <= (
        {"reproduced"} if exact else {"reproduced", "**not reproduced**"}
    )
    figures = list(tmp_path.glob("*.png"))
    assert figures and all(list(tmp_path.glob(f"{figure.stem}*.csv")) for figure in figures)
