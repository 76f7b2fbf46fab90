"""Ten chosen relays against ten random ones and the ten most loaded, on fresh cascades."""

import warnings

import numpy as np
from study import shown

import gridcascade as gc
from gridcascade.analyses.mitigation.relays import Mitigation

warnings.simplefilter("ignore", gc.Note)
print("| Grid | Expected shed | Ten chosen | Ten random | Ten most loaded | All | Share |")
print("|---|---|---|---|---|---|---|")
for case in ("ieee118", "wscc179"):
    model = gc.HiddenFailure()
    base = gc.least_shed(case, dispatch="min-change")
    plan = gc.mitigate(gc.simulate(case, model, cascades=1_000_000), budget=10)
    assert isinstance(plan, Mitigation)
    rivals = {
        "random": np.random.default_rng(0).choice(len(base.flow_mw), 10, replace=False) + 1,
        "most loaded": np.argsort(-abs(base.flow_mw) / base.rating_mw)[:10] + 1,
    }
    measures = {name: {"p": dict.fromkeys(branches, 0.0)} for name, branches in rivals.items()}
    changes = gc.compare(case, model, measures, cascades=1_000_000, seed=1).expected_shed_mw
    gains = [f"{-c.value:.3g} [{-c.high:.3g}, {-c.low:.3g}]" for c in changes.iloc[1:]]
    cells = [f"`{case}`", plan.risk.value, plan.gain, *gains, plan.all_relays_gain]
    print(f"| {' | '.join(map(shown, cells))} | {plan.share:.0%} |", flush=True)
