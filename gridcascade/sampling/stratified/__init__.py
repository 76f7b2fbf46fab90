"""How `assess` samples a year: few base cases, and many cascades from each.

A security-constrained dispatch costs far more than a cascade, so each serves many contingencies.

1. A round draws a fixed number of base cases, each an hour and the outages that are there already
   (`base_cases.py`).
2. The cascades from a base case fall into strata, by their contingency and their first relay
   misoperations (`strata.py`). Some thousands of strata are chosen, and one candidate from each is
   screened by the compiled stage loop (`candidates.py`). A pilot study has set the probabilities of
   being chosen (`pilot.py`, `design.py`).
3. A fixed number of the candidates are sampled, chiefly those that shed most, and are simulated in
   full and stored (`sampler.py`).

Each weight is a Horvitz–Thompson weight: a frequency divided by the probability of having been
included. So the estimates are unbiased whatever the screening finds, and a mechanism that the
compiled loop does not know costs only precision. Rounds are independent, and intervals are taken
over them. `docs/year.md` has the formulas.

`common_numbers.py` and `totals.py` do the same for variants of a grid, on common random numbers.
"""
