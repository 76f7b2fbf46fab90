"""Estimators. They see the tables of a run or a log, never the engine."""

from typing import TYPE_CHECKING

from gridcascade.lazy import exporter

if TYPE_CHECKING:
    from gridcascade.estimators.critical import critical_loading
    from gridcascade.estimators.interactions import interaction_graph
    from gridcascade.estimators.sase_fit import fit_sase
    from gridcascade.estimators.sizes import variable_bins
    from gridcascade.estimators.tail import fit_tail

__all__ = ["critical_loading", "fit_sase", "fit_tail", "interaction_graph", "variable_bins"]

__getattr__, __dir__ = exporter(
    __name__,
    critical="critical_loading",
    interactions="interaction_graph",
    sase_fit="fit_sase",
    sizes="variable_bins",
    tail="fit_tail",
)
