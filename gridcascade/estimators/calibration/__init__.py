"""Fitting a model's keys to an outage log, by the method of simulated moments.

`targets` says which statistics are matched and how a misfit is measured. `search` chooses values
within the `ranges` for `trials` to simulate, and finds the intervals. `fit` holds `calibrate`.
"""
