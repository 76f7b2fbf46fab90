from .branching import BranchingProcess as BranchingProcess
from .cascade import Cascade as Cascade
from .cascade import GeneralizedPoisson as GeneralizedPoisson
from .generalized import GeneralizedCascade as GeneralizedCascade
from .sase import SaseChain as SaseChain
