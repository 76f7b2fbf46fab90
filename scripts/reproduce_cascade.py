"""Dobson, Carreras and Newman (2005): CASCADE's Figures 1 and 2. All values are exact."""

import numpy as np
import pandas as pd
from study import Panel, Study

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
    study.near(f"P(no failure) at L = {loading}", printed, models[loading].pmf(0), 0.005)
study.near("P(all 1,000 fail) at L = 0.9", 0.80, models[0.9].pmf(1000), 0.005)
between = models[0.9].sf(100) - models[0.9].pmf(1000)
study.claim("P(100 < S < 1,000) at L = 0.9", 0, between, between < 1e-12)

r = np.arange(5, 200)
slope = np.polyfit(np.log(r), np.log(models[0.8].pmf(r)), 1)[0]
study.near("Exponent at L = 0.8, over 5 ≤ S < 200", -1.4, slope, 0.05)
limit = np.polyfit(np.log(r + 1000), np.log(models[0.8].branching_limit().pmf(r + 1000)), 1)[0]
study.near("Exponent of the branching limit", -1.5, limit, 0.05)
straight = np.corrcoef(r, models[0.6].logpmf(r))[0, 1] ** 2
study.claim("R² of an exponential tail at L = 0.6", "near 1", straight, straight > 0.99)
study.near(
    "Loading at which the mean bends most", 0.8, mean.ES.diff().diff().shift(-1).idxmax(), 0.01
)
study.finish()
