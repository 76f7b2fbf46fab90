from dataclasses import replace

import numpy as np
import pytest
from helpers import NASTY, small_grid

import gridcascade as gc


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    grid = replace(
        small_grid(), name=NASTY, bus_name=np.full(5, NASTY), branch_name=np.full(7, NASTY[-9:])
    )
    out = tmp_path_factory.mktemp("run")
    return gc.simulate(
        grid,
        gc.HiddenFailure(p=0.2),
        cascades=2000,
        sweep={"loading": [0.9, 1]},
        out=out,
        workers=1,
    )
