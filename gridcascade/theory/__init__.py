"""Analytic models of cascading failure: mathematics only, no grid."""

from typing import TYPE_CHECKING

from gridcascade.lazy import exporter

if TYPE_CHECKING:
    from gridcascade.theory.branching import BranchingProcess
    from gridcascade.theory.cascade import Cascade, GeneralizedPoisson
    from gridcascade.theory.generalized import GeneralizedCascade
    from gridcascade.theory.sase import SaseChain

__all__ = ["BranchingProcess", "Cascade", "GeneralizedCascade", "GeneralizedPoisson", "SaseChain"]

__getattr__, __dir__ = exporter(
    __name__,
    branching="BranchingProcess",
    cascade="Cascade GeneralizedPoisson",
    generalized="GeneralizedCascade",
    sase="SaseChain",
)
