"""Adequacy: what a grid cannot serve in a year even if nothing cascades."""
