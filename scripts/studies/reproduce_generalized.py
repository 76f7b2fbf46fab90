"""Lefèvre's generalized cascade, and Păltănea's polynomials and bounds."""

import numpy as np
import pandas as pd
from scipy import stats
from study import Claim, Panel, Study, Verdict

from gridcascade.theory import Cascade, GeneralizedCascade

study = Study("generalized", __doc__)
n = 20
samples = 20_000 if study.quick else 2_000_000
model = GeneralizedCascade(np.linspace(0.07, 0.01, n))
failed = pd.RangeIndex(n + 1, name="components failed")
pmf = model.pmf(failed)
counts = np.bincount(model.simulate(samples, 1), minlength=n + 1)
first, second = model.lower_bounds()
compared = pd.DataFrame({"exact": pmf, "simulated": counts / samples}, failed)
bounds = pd.DataFrame({"corollary 1": first / pmf, "corollary 2": second / pmf}, failed)
study.figure(
    "generalized",
    Panel(compared, "probability", "y", ("-", "o"), "Increments falling from 0.07 to 0.01"),
    Panel(bounds, "bound over probability", "y", ("o-",), "Tightness of the lower bounds"),
)

system = model.pmf_by_triangular_system()
differing = sum(a != b for a, b in zip(system, model.pmf_by_polynomials(), strict=True))
claim = Claim("Sizes at which it differs from Lefèvre's system", "Theorem 1", "none", "exactly")
study.claim(claim, Ours=Verdict(differing, not differing))
for name, ratio in bounds.items():
    claim = Claim("Largest bound over probability", str(name).capitalize(), "≤ 1", "± 1e-9")
    study.claim(claim, Ours=Verdict(ratio.max(), ratio.max() < 1 + 1e-9))

equal = GeneralizedCascade(np.full(1000, 0.0009)).pmf(range(1001))
checks = {
    f"χ² p-value against {samples:,} simulations": stats.chisquare(
        counts, pmf / pmf.sum() * samples
    ).pvalue,
    "Relative error of the stable recursion": abs(pmf / np.array(system, dtype=float) - 1).max(),
    "Equal increments against the quasibinomial, n = 1,000": abs(
        equal - Cascade(1000, 0.0009, 0.0009).pmf(range(1001))
    ).max(),
}
study.finding("checks", [{"Check": name, "Ours": value} for name, value in checks.items()])
study.finish()
