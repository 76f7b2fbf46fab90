"""Solvers of the redispatch LP. All give one optimum; `choice.py` says which runs when."""
