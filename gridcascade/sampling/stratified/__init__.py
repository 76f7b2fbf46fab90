"""How `assess` samples a year: few bases, and many cascades from each.

A secure base costs as much as a thousand compiled cascades, so each base serves every event.

1. A round draws a fixed set of bases, each an hour and what is already out (`bases.py`).
2. At each, some thousands of candidates are followed in machine code. A candidate is an event with
   its first misoperations (`strata.py`). A pilot has found those that must never be left out.
3. A fixed number of them are kept, the costly ones above all, and are simulated in full and
   recorded (`sampler.py`).

Every weight is a rate over the chance of having been picked. So the estimates are unbiased whatever
step 2 foresees, and a mechanism that it does not know costs only precision. Rounds are independent,
and intervals are taken over them.

`pairing.py` and `totals.py` do the same for several grids on shared draws, to compare them.
"""
