"""Restoration: how long the load that a cascade has lost stays out.

`cut_off.py` finds the load that only a repair can bring back, from the topology alone.
`timeline.py` adds switching and the restart of generators, with the least-shed LP in between.
"""
