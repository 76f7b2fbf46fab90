"""The AC check of DC results. Cascades stay DC, and their states are solved again in AC.

- `data.py` completes and tests a grid's AC data.
- `case.py` turns a DC operating point into an AC case, and splits that into islands.
- `power_flow.py` solves one island with lightsim2grid, within the generators' reactive limits.
- `continuation.py` approaches a hard island in steps, and finds the shed that avoids a collapse.
- `base_case.py` solves the state before a contingency, and switches its shunts.
- `verdicts.py` compares each stage of a cascade with its DC result.
- `flow.py`, `check.py` and `saving.py` are `ac_flow`, `ac_check` and `save_case`.
"""
