"""Lefèvre's generalized cascade, and Păltănea's polynomials and bounds."""

import numpy as np
import pandas as pd
from scipy import stats
from study import Panel, Study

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

p_value = stats.chisquare(counts, pmf / pmf.sum() * samples).pvalue
study.claim(f"χ² p-value against {samples:,} simulations", "agree", p_value, p_value > 0.01)
system = model.pmf_by_triangular_system()
polynomials = model.pmf_by_polynomials()
differing = sum(a != b for a, b in zip(system, polynomials, strict=True))
study.claim("Sizes at which theorem 1 differs from Lefèvre's system", 0, differing, not differing)
error = abs(pmf / np.array(system, dtype=float) - 1).max()
study.claim("Relative error of the stable recursion", "", error, None)
equal = GeneralizedCascade(np.full(1000, 0.0009)).pmf(range(1001))
gap = abs(equal - Cascade(1000, 0.0009, 0.0009).pmf(range(1001))).max()
study.claim("Equal increments against the quasibinomial, n = 1,000", 0, gap, gap < 1e-12)
for name, ratio in bounds.items():
    study.claim(
        f"Largest bound over probability, {name}", "≤ 1", ratio.max(), ratio.max() < 1 + 1e-9
    )
    study.claim(
        "The same ratio at 2, 5, 10 and 20 failures", "", ratio[[2, 5, 10, 20]].tolist(), None
    )
study.finish()
