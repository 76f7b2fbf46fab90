"""Adequacy: the load that a grid cannot serve in a year even if nothing cascades."""
