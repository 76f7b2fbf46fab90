"""Lines that `mitigate` chooses, against the most loaded and those that spread most."""

import sys
import warnings
from typing import Any

import numpy as np
from study import shown

import gridcascade as gc
from gridcascade.models.model import Model

BUDGET = 4
FACTOR = 1.5
MARGIN: dict[str, Any] = {"ratings": "margin", "margin": 0.6}
CASES: dict[str, tuple[Model, dict[str, Any], bool]] = {
    "ieee300": (gc.Timed(**MARGIN), MARGIN | {"dispatch": "min-change"}, False),
    "rts-gmlc": (gc.Planning(), {"costs": "file", "security": "n-1"}, True),
}
"""The model, the keys of its base dispatch, and whether to sample by importance."""

warnings.simplefilter("ignore", gc.Note)
print("| Grid | Risk | Four chosen | Four most loaded | Four that spread most |")
print("|---|---|---|---|---|")
for case in sys.argv[1:] or CASES:
    model, keys, importance = CASES[case]
    run = gc.simulate(case, model, cascades=10_000, importance=importance)
    base = gc.least_shed(case, **keys)
    sets = {
        "chosen": gc.mitigate(run, budget=BUDGET, uprate=FACTOR, cascades=100).branches,
        "loaded": (np.argsort(-abs(base.flow_mw) / base.rating_mw)[:BUDGET] + 1).tolist(),
        "spread": list(gc.estimators.interaction_graph(run))[:BUDGET],
    }
    measures = {name: {"uprate": dict.fromkeys(lines, FACTOR)} for name, lines in sets.items()}
    table = gc.compare(case, model, measures, cascades=20_000, seed=2, importance=importance)
    risk, *changes = table.get("shed_mw_per_year", table.expected_shed_mw)
    gains = [f"{-c.value:.3g} [{-c.high:.3g}, {-c.low:.3g}]" for c in changes]
    print(f"| `{case}` | {' | '.join([shown(risk.value), *gains])} |", flush=True)
