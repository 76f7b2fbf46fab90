"""How far an assessment's figures rest on its default assumptions.

`assumptions.py` lists them, each with a low and a high setting. `variation.py` estimates the
figures at those settings, by `reweighting.py` where it can. `stats/ranges.py` combines them.
"""
