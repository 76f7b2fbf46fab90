"""Analytic models of cascading failure: mathematics only, no grid."""

from gridcascade.theory.branching import BranchingProcess
from gridcascade.theory.cascade import Cascade, GeneralizedPoisson
from gridcascade.theory.generalized import GeneralizedCascade
from gridcascade.theory.sase import SaseChain

__all__ = ["BranchingProcess", "Cascade", "GeneralizedCascade", "GeneralizedPoisson", "SaseChain"]
