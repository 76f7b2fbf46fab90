"""Paired evaluation: variants of a study, simulated on common random numbers.

Each variant yields a `Sample`, which holds every metric's total in each independent draw. Variants
share their draws, so the difference between two samples is far more precise than either is.
`cascades.py` makes samples whose draws are cascades, and `rounds.py` samples whose draws are the
rounds of an assessment. `compare` and `mitigate` are both built on these.
"""
