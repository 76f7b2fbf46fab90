"""Estimators that take plain arrays of sizes, and so have nothing to open."""

from gridcascade.stats.sizes import variable_bins
from gridcascade.stats.tail import fit_tail

__all__ = ["fit_tail", "variable_bins"]
