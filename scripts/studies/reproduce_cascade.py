"""Dobson, Carreras and Newman (2005): CASCADE's Figures 1 and 2. All values are exact."""

import numpy as np
import pandas as pd
from study import Claim, Panel, Study, Verdict

from gridcascade.theory import Cascade

study = Study("cascade", __doc__)
models = {loading: Cascade.at_loading(loading) for loading in (0.6, 0.8, 0.9)}
failed = pd.RangeIndex(1, 1001, name="components failed, S")
pmf = pd.DataFrame({f"L = {L}": model.pmf(failed) for L, model in models.items()}, failed)
loadings = pd.Index(np.linspace(0.5, 0.98, 49 if study.quick else 481), name="mean loading, L")
mean = pd.DataFrame({"ES": [Cascade.at_loading(L).mean() for L in loadings]}, loadings)
study.figure(
    "figures_1_2",
    Panel(pmf, "probability", "xy", (".",), "Figure 1", floor=1e-6),
    Panel(mean, "mean number failed", title="Figure 2"),
)

for loading, printed in ((0.6, 0.61), (0.8, 0.37), (0.9, 0.14)):
    study.near(f"P(no failure) at L = {loading}", "Fig. 1", printed, models[loading].pmf(0), 0.005)
study.near("P(all 1,000 fail) at L = 0.9", "Fig. 1", 0.80, models[0.9].pmf(1000), 0.005)

r = np.arange(5, 200)
slope = np.polyfit(np.log(r), np.log(models[0.8].pmf(r)), 1)[0]
study.near("Exponent at L = 0.8, over 5 ≤ S < 200", "Fig. 1", -1.4, slope, 0.05)
straight = np.corrcoef(r, models[0.6].logpmf(r))[0, 1] ** 2
claim = Claim("Tail at L = 0.6", "Fig. 1", "exponential", "R² > 0.99")
study.claim(claim, Ours=Verdict(straight, straight > 0.99))
bend = mean.ES.diff().diff().shift(-1).idxmax()
study.near("Loading at which the mean bends most", "Fig. 2", 0.8, bend, 0.01)
study.finish()
